FILESEXTRAPATHS:prepend := "${THISDIR}/files:"
SRC_URI:append:bodycam = " file://bodycam.cfg"
