FILESEXTRAPATHS:prepend := "${THISDIR}/files:"
SRC_URI:append:bodycam-os = " file://bodycam.cfg"
