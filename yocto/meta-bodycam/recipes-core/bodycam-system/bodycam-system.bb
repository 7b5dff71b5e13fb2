SUMMARY = "Settings of a read-only camera with two slots and a data partition"
LICENSE = "Apache-2.0"
LIC_FILES_CHKSUM = "file://${COMMON_LICENSE_DIR}/Apache-2.0;md5=89aea4e17d99a7cacdbeed46a0096b10"

SRC_URI = "file://bodycam-slots.conf file://clock-standby.conf file://emergency-reboot.conf file://modem.network \
           file://rauc-access.conf file://rauc-idle.conf file://tmpfiles.conf"
S = "${UNPACKDIR}"

inherit allarch features_check
REQUIRED_DISTRO_FEATURES = "rauc systemd"

do_install() {
	install -D -m 644 ${S}/bodycam-slots.conf ${D}${systemd_system_unitdir}/bodycam.service.d/slots.conf
	install -D -m 644 ${S}/clock-standby.conf ${D}${systemd_system_unitdir}/bodycam-clock.service.d/standby.conf
	install -D -m 644 ${S}/emergency-reboot.conf ${D}${systemd_system_unitdir}/emergency.service.d/reboot.conf
	install -D -m 644 ${S}/rauc-idle.conf ${D}${systemd_system_unitdir}/rauc.service.d/idle.conf
	install -D -m 644 ${S}/modem.network ${D}${systemd_unitdir}/network/10-modem.network
	install -D -m 644 ${S}/tmpfiles.conf ${D}${nonarch_libdir}/tmpfiles.d/bodycam.conf
	# Under /etc, since the bus reads it after RAUC's own.
	install -D -m 644 ${S}/rauc-access.conf ${D}${sysconfdir}/dbus-1/system.d/rauc-access.conf

	install -d ${D}/data ${D}${localstatedir}/lib
	ln -s /data/config ${D}${sysconfdir}/bodycam
	ln -s /data/bodycam ${D}${localstatedir}/lib/bodycam
}

FILES:${PN} += "/data ${systemd_unitdir} ${nonarch_libdir}/tmpfiles.d"
RDEPENDS:${PN} = "bodycam bodycam-boot chrony chronyc e2fsprogs-e2fsck rauc rauc-service"
