package avro

import (
	"fmt"
	"math/big"
	"strings"
)

// Limits on a decimal, whose digits take more than linear time to compute.
const (
	maxDecimalBytes = 512
	maxScale        = 1000
)

func checkScale(scale int64) error {
	if scale < -maxScale || scale > maxScale {
		return fmt.Errorf("a decimal's scale of %d is beyond the limit of %d", scale, maxScale)
	}
	return nil
}

// appendDecimal writes a big-endian two's complement number with exactly scale digits after the point.
func appendDecimal(output, unscaled []byte, scale int) ([]byte, error) {
	if len(unscaled) > maxDecimalBytes {
		return output, fmt.Errorf("a decimal of %d bytes is beyond the limit of %d", len(unscaled), maxDecimalBytes)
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

// appendBigDecimal writes a decimal that carries its own scale.
func appendBigDecimal(output []byte, content input) ([]byte, error) {
	unscaled, err := content.sized()
	if err != nil {
		return output, err
	}
	scale, err := content.integer(kindInt)
	if err == nil {
		err = checkScale(scale)
	}
	if err != nil {
		return output, err
	}
	return appendDecimal(output, unscaled, int(scale))
}
