SUMMARY = "Body-worn camera agent for 3GPP MCVideo networks"

# bodycam-licenses.inc adds those of the modules.
LICENSE = "Apache-2.0"
LIC_FILES_CHKSUM = "file://src/${GO_IMPORT}/LICENSE;md5=3b83ef96387f14655fc854ddc3c6bd57"
# It links OpenH264, whose own recipe carries this flag for its patents.
LICENSE_FLAGS = "commercial"

def bodycam_commit(d):
    import bb.process
    return bb.process.run(["git", "rev-parse", "HEAD"], cwd=d.getVar("BODYCAM_CHECKOUT"))[0].strip()

BB_DONT_CACHE = "1"
SRCREV := "${@bodycam_commit(d)}"
SRC_URI = "git://${BODYCAM_CHECKOUT};protocol=file;nobranch=1;destsuffix=${GO_SRCURI_DESTSUFFIX}"
BODYCAM_VERSION ??= "0.0.0"
PV = "${@d.getVar('BODYCAM_VERSION').replace('-', '~')}"

require bodycam-go-mods.inc
require bodycam-licenses.inc

DEPENDS = "alsa-lib opencore-amr vo-amrwbenc"
# mediadevices brings its OpenH264 built for glibc on these processors.
COMPATIBLE_HOST = "(aarch64|x86_64).*-linux$"

GO_IMPORT = "bodycam"
GO_INSTALL = "bodycam/agent/cmd/bodycam"
GO_LINKSHARED = ""
GO_EXTRA_LDFLAGS = "-X main.version=${BODYCAM_VERSION}"
export GOPROXY = "off"

inherit go-mod systemd useradd

SYSTEMD_SERVICE:${PN} = "bodycam.service"

# The ids are fixed, since the data partition outlives every image.
USERADD_PACKAGES = "${PN}"
GROUPADD_PARAM:${PN} = "--system --gid 880 bodycam; --system gpio; --system input"
USERADD_PARAM:${PN} = "--system --uid 880 --gid bodycam --groups audio,dialout,gpio,input,video \
                       --home-dir /var/lib/bodycam --no-create-home --shell /sbin/nologin bodycam"

do_install() {
	BIN=${B}/${GO_BUILD_BINDIR} PROGRAMS=bodycam DESTDIR=${D} PREFIX=${prefix} ${S}/src/${GO_IMPORT}/build/dist/install.sh
	rm -r ${D}${prefix}/lib/sysusers.d ${D}${datadir}/bash-completion ${D}${datadir}/fish ${D}${datadir}/zsh ${D}${datadir}/polkit-1
}

FILES:${PN} += "${systemd_system_unitdir}"
RRECOMMENDS:${PN} = "alsa-conf ca-certificates"
