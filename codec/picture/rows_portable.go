//go:build !amd64 && !arm64

package picture

func splitPairsVector(_, _, _ []byte) int { return 0 }

func unpackYUYVVector(_, _, _, _, _, _ []byte) int { return 0 }

func halveRowsVector(_, _, _ []byte) int { return 0 }
