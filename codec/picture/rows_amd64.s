#include "textflag.h"

// LOW_BYTES fills a register with the mask of each word's low byte.
#define LOW_BYTES(r) \
	VPCMPEQB r, r, r \
	VPSRLW   $8, r, r

// PACK narrows the words of a, then b, to bytes in a. VPACKUSWB works within
// each 128-bit half, and VPERMQ restores the order.
#define PACK(a, b) \
	VPACKUSWB b, a, a \
	VPERMQ    $0xd8, a, a

// SPLIT stores the even bytes of Y0 at (DI) and the odd ones at (DX).
#define SPLIT \
	VPSRLW       $8, Y0, Y1 \
	VPAND        Y7, Y0, Y0 \
	PACK(Y0, Y1)            \
	VMOVDQU      X0, (DI)   \
	VEXTRACTI128 $1, Y0, (DX)

// LUMA stores the even bytes of a and b at (to).
#define LUMA(a, b, to) \
	VPAND   Y7, a, Y4 \
	VPAND   Y7, b, Y5 \
	PACK(Y4, Y5)      \
	VMOVDQU Y4, (to)

// func splitPairsBlocks(cb, cr, pairs *byte, blocks int)
TEXT ·splitPairsBlocks(SB), NOSPLIT, $0-32
	MOVQ cb+0(FP), DI
	MOVQ cr+8(FP), DX
	MOVQ pairs+16(FP), SI
	MOVQ blocks+24(FP), CX
	LOW_BYTES(Y7)

loop:
	VMOVDQU (SI), Y0
	SPLIT
	ADDQ    $32, SI
	ADDQ    $16, DI
	ADDQ    $16, DX
	DECQ    CX
	JNZ     loop
	VZEROUPPER
	RET

// func unpackYUYVBlocks(luma0, luma1, cb, cr, top, bottom *byte, blocks int)
TEXT ·unpackYUYVBlocks(SB), NOSPLIT, $0-56
	MOVQ luma0+0(FP), R8
	MOVQ luma1+8(FP), R9
	MOVQ cb+16(FP), DI
	MOVQ cr+24(FP), DX
	MOVQ top+32(FP), SI
	MOVQ bottom+40(FP), BX
	MOVQ blocks+48(FP), CX
	LOW_BYTES(Y7)

loop:
	VMOVDQU (SI), Y0
	VMOVDQU 32(SI), Y1
	VMOVDQU (BX), Y2
	VMOVDQU 32(BX), Y3
	LUMA(Y0, Y1, R8)
	LUMA(Y2, Y3, R9)
	VPAVGB  Y2, Y0, Y0
	VPAVGB  Y3, Y1, Y1
	VPSRLW  $8, Y0, Y0
	VPSRLW  $8, Y1, Y1
	PACK(Y0, Y1)
	SPLIT
	ADDQ    $64, SI
	ADDQ    $64, BX
	ADDQ    $32, R8
	ADDQ    $32, R9
	ADDQ    $16, DI
	ADDQ    $16, DX
	DECQ    CX
	JNZ     loop
	VZEROUPPER
	RET

// func halveRowsBlocks(dst, top, bottom *byte, blocks int)
TEXT ·halveRowsBlocks(SB), NOSPLIT, $0-32
	MOVQ     dst+0(FP), DI
	MOVQ     top+8(FP), SI
	MOVQ     bottom+16(FP), BX
	MOVQ     blocks+24(FP), CX
	VPCMPEQB Y7, Y7, Y7
	VPABSB   Y7, Y7        // 1 in each byte
	VPMADDUBSW Y7, Y7, Y6  // 2 in each word

loop:
	VMOVDQU    (SI), Y0
	VMOVDQU    (BX), Y1
	VPMADDUBSW Y7, Y0, Y0
	VPMADDUBSW Y7, Y1, Y1
	VPADDW     Y1, Y0, Y0
	VPADDW     Y6, Y0, Y0
	VPSRLW     $2, Y0, Y0
	PACK(Y0, Y0)
	VMOVDQU    X0, (DI)
	ADDQ       $32, SI
	ADDQ       $32, BX
	ADDQ       $16, DI
	DECQ       CX
	JNZ        loop
	VZEROUPPER
	RET
