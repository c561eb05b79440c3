package jsonform

import (
	"fmt"
	"math/big"
	"strings"
)

// Limits on a decimal, whose digits take more than linear time to compute.
const (
	MaxDecimalBytes = 512
	maxScale        = 1000
)

// CheckScale refuses a scale beyond the limit.
func CheckScale(scale int64) error {
	if scale < -maxScale || scale > maxScale {
		return fmt.Errorf("a decimal's scale of %d is beyond the limit of %d", scale, maxScale)
	}
	return nil
}

// AppendDecimal writes a big-endian two's complement number with exactly scale digits after the point.
func AppendDecimal(output, unscaled []byte, scale int) ([]byte, error) {
	if err := CheckScale(int64(scale)); err != nil {
		return output, err
	}
	if len(unscaled) > MaxDecimalBytes {
		return output, fmt.Errorf("a decimal of %d bytes is beyond the limit of %d", len(unscaled), MaxDecimalBytes)
	}
	magnitude := new(big.Int).SetBytes(unscaled)
	if len(unscaled) > 0 && unscaled[0] >= 0x80 {
		output = append(output, '-')
		magnitude.Sub(new(big.Int).Lsh(big.NewInt(1), uint(8*len(unscaled))), magnitude)
	}
	digits := magnitude.String()
	switch {
	case scale == 0:
		return append(output, digits...), nil
	case scale < 0:
		return fmt.Appendf(output, "%se%d", digits, -scale), nil
	}
	digits = strings.Repeat("0", max(0, scale+1-len(digits))) + digits
	return fmt.Appendf(output, "%s.%s", digits[:len(digits)-scale], digits[len(digits)-scale:]), nil
}
