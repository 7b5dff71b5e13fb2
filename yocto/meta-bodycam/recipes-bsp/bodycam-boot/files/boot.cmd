# Boots the first slot of BOOT_ORDER that has attempts left, and spends one.
#
# The three variables, which RAUC changes through fw_setenv, fill the first
# sector of the partition "bootstate", so that one write changes them whole. A
# second copy, as of the last boot, serves if that sector is ever torn. U-Boot's
# own environment is never written.

part start ${devtype} ${devnum} bootstate state_lba
setexpr spare_lba ${state_lba} + 1000
${devtype} dev ${devnum}

setenv BOOT_ORDER "A B"
setenv BOOT_A_LEFT 3
setenv BOOT_B_LEFT 3
for lba in ${spare_lba} ${state_lba}; do
	if ${devtype} read ${kernel_addr_r} ${lba} 1; then
		env import -c ${kernel_addr_r} 0x200
	fi
done

setenv slot
for candidate in ${BOOT_ORDER}; do
	if test -n "${slot}"; then
		true
	elif test "${candidate}" = A && test "${BOOT_A_LEFT}" -gt 0; then
		setexpr BOOT_A_LEFT ${BOOT_A_LEFT} - 1
		setenv slot A
		setenv slot_label rootfs-a
	elif test "${candidate}" = B && test "${BOOT_B_LEFT}" -gt 0; then
		setexpr BOOT_B_LEFT ${BOOT_B_LEFT} - 1
		setenv slot B
		setenv slot_label rootfs-b
	fi
done

# With no attempts left, start over. A slot marked bad is not in the order, and
# stays out unless both are.
if test -z "${slot}"; then
	echo "bodycam: no slot has attempts left"
	setenv BOOT_A_LEFT 3
	setenv BOOT_B_LEFT 3
	test -n "${BOOT_ORDER}" || setenv BOOT_ORDER "A B"
fi

env export -c -s 0x200 ${kernel_addr_r} BOOT_ORDER BOOT_A_LEFT BOOT_B_LEFT
${devtype} write ${kernel_addr_r} ${spare_lba} 1
${devtype} write ${kernel_addr_r} ${state_lba} 1

if test -n "${slot}"; then
	echo "bodycam: booting slot ${slot}"
	part number ${devtype} ${devnum} ${slot_label} slot_part
	setenv slot_dev "${devtype} ${devnum}:${slot_part}"
	part uuid ${slot_dev} slot_uuid
	setenv bootargs "${bootargs} root=PARTUUID=${slot_uuid} ro rootwait panic=5 fsck.repair=yes quiet rauc.slot=${slot}"

	# The kernel is in the slot, with an initramfs and a device tree if it needs them.
	setenv initrd -
	if test -e ${slot_dev} /boot/initrd && load ${slot_dev} ${ramdisk_addr_r} /boot/initrd; then
		setenv initrd ${ramdisk_addr_r}:${filesize}
	fi
	setenv tree ${fdtcontroladdr}
	if test -e ${slot_dev} /boot/board.dtb && load ${slot_dev} ${fdt_addr_r} /boot/board.dtb; then
		setenv tree ${fdt_addr_r}
	fi
	load ${slot_dev} ${kernel_addr_r} /boot/Image && booti ${kernel_addr_r} ${initrd} ${tree}
fi
reset
