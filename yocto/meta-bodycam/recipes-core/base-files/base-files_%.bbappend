do_install:append:bodycam-os() {
	echo "PARTLABEL=data /data ext4 noatime,nodev,nosuid,noexec,x-systemd.growfs 0 2" >>${D}${sysconfdir}/fstab
}
