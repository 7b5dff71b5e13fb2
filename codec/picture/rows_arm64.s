#include "textflag.h"

// Instructions that Go's assembler lacks are given as words, with their GNU form.

// func splitPairsBlocks(cb, cr, pairs *byte, blocks int)
TEXT ·splitPairsBlocks(SB), NOSPLIT, $0-32
	MOVD cb+0(FP), R0
	MOVD cr+8(FP), R1
	MOVD pairs+16(FP), R2
	MOVD blocks+24(FP), R3

loop:
	VLD2.P 32(R2), [V0.B16, V1.B16]
	VST1.P [V0.B16], 16(R0)
	VST1.P [V1.B16], 16(R1)
	SUBS   $1, R3
	BNE    loop
	RET

// func unpackYUYVBlocks(luma0, luma1, cb, cr, top, bottom *byte, blocks int)
TEXT ·unpackYUYVBlocks(SB), NOSPLIT, $0-56
	MOVD luma0+0(FP), R0
	MOVD luma1+8(FP), R1
	MOVD cb+16(FP), R2
	MOVD cr+24(FP), R3
	MOVD top+32(FP), R4
	MOVD bottom+40(FP), R5
	MOVD blocks+48(FP), R6

loop:
	VLD4.P 64(R4), [V0.B16, V1.B16, V2.B16, V3.B16] // Y0, Cb, Y1, Cr
	VLD4.P 64(R5), [V4.B16, V5.B16, V6.B16, V7.B16]
	WORD $0x6e251421 // urhadd v1.16b, v1.16b, v5.16b
	WORD $0x6e271463 // urhadd v3.16b, v3.16b, v7.16b
	VST1.P [V1.B16], 16(R2)
	VST1.P [V3.B16], 16(R3)
	VMOV   V2.B16, V1.B16
	VMOV   V6.B16, V5.B16
	VST2.P [V0.B16, V1.B16], 32(R0)
	VST2.P [V4.B16, V5.B16], 32(R1)
	SUBS   $1, R6
	BNE    loop
	RET

// func halveRowsBlocks(dst, top, bottom *byte, blocks int)
TEXT ·halveRowsBlocks(SB), NOSPLIT, $0-32
	MOVD dst+0(FP), R0
	MOVD top+8(FP), R1
	MOVD bottom+16(FP), R2
	MOVD blocks+24(FP), R3

loop:
	VLD1.P 32(R1), [V0.B16, V1.B16]
	VLD1.P 32(R2), [V2.B16, V3.B16]
	WORD $0x6e202800 // uaddlp v0.8h, v0.16b
	WORD $0x6e202821 // uaddlp v1.8h, v1.16b
	WORD $0x6e206840 // uadalp v0.8h, v2.16b
	WORD $0x6e206861 // uadalp v1.8h, v3.16b
	WORD $0x0f0e8c00 // rshrn v0.8b, v0.8h, #2
	WORD $0x4f0e8c20 // rshrn2 v0.16b, v1.8h, #2
	VST1.P [V0.B16], 16(R0)
	SUBS   $1, R3
	BNE    loop
	RET
