# Its chrony.conf is replaced by ours.
FILESEXTRAPATHS:prepend := "${THISDIR}/files:"
