FILESEXTRAPATHS:prepend:bodycam-os := "${THISDIR}/files:"
PACKAGE_ARCH:bodycam-os = "${MACHINE_ARCH}"

# The certificates that bundles must be signed under, named in local.conf.
BODYCAM_KEYRING ??= ""
RAUC_KEYRING_URI:bodycam-os = ""
do_install[file-checksums] += "${@'${BODYCAM_KEYRING}:True' if d.getVar('BODYCAM_KEYRING') else ''}"

do_install:bodycam-os() {
	if ! grep -qs 'BEGIN CERTIFICATE' "${BODYCAM_KEYRING}" || grep -q 'PRIVATE KEY' "${BODYCAM_KEYRING}"; then
		bbfatal "Set BODYCAM_KEYRING to the absolute path of a PEM file with certificates and no key."
	fi
	install -D -m 644 "${BODYCAM_KEYRING}" ${D}${nonarch_libdir}/rauc/keyring.pem
	install -m 644 ${UNPACKDIR}/system.conf ${D}${nonarch_libdir}/rauc/
	sed -i 's/@COMPATIBLE@/${BODYCAM_COMPATIBLE}/' ${D}${nonarch_libdir}/rauc/system.conf
}
