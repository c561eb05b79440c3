package ledger

import (
	"encoding/hex"
	"strconv"
	"strings"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
)

// Format 1. Beside the scripts' own fields, the hash has:
//
//	page:<first offset>              the pointers of up to delivery.PageSize offsets
//	mark:<topic id in hex>:<number>  the watermark of a source partition
//	health:<endpoint id>             an endpoint's health
//
// Package delivery encodes the values.

func healthField(endpoint ids.Endpoint) string { return "health:" + endpoint.String() }

func watermarkField(source delivery.Source) string {
	return "mark:" + hex.EncodeToString(source.ID[:]) + ":" + strconv.Itoa(int(source.Partition))
}

// encodeWrite returns script arguments: fields and values to set, and fields to remove.
func encodeWrite(write *delivery.LedgerWrite) (set, removed []any) {
	for first, page := range write.Pages {
		if field := "page:" + strconv.FormatInt(first, 10); page.Len() == 0 {
			removed = append(removed, field)
		} else {
			set = append(set, field, page.Encode())
		}
	}
	for source, watermark := range write.Watermarks {
		set = append(set, watermarkField(source), watermark.Encode())
	}
	for endpoint, health := range write.Health {
		set = append(set, healthField(endpoint), health.Encode())
	}
	for _, endpoint := range write.Forgotten {
		removed = append(removed, healthField(endpoint))
	}
	for _, source := range write.Expired {
		removed = append(removed, watermarkField(source))
	}
	return set, removed
}

func decodeField(ledger *delivery.Ledger, field, value string) (err error) {
	switch kind, name, _ := strings.Cut(field, ":"); kind {
	case "position":
		ledger.Position, err = strconv.ParseInt(value, 10, 64)
	case "page":
		var first int64
		if first, err = strconv.ParseInt(name, 10, 64); err == nil {
			ledger.Pages[first], err = delivery.DecodePage(first, value)
		}
	case "mark":
		var source delivery.Source
		if source, err = parseSource(name); err == nil {
			ledger.Watermarks[source], err = delivery.DecodeWatermark(value)
		}
	case "health":
		var endpoint ids.Endpoint
		if endpoint, err = ids.ParseEndpoint(name); err == nil {
			ledger.Health[endpoint], err = delivery.DecodeHealth(value)
		}
	}
	return err
}

func parseSource(name string) (delivery.Source, error) {
	topic, partition, _ := strings.Cut(name, ":")
	id, errID := hex.DecodeString(topic)
	number, errNumber := strconv.ParseInt(partition, 10, 32)
	if errID != nil || errNumber != nil || len(id) != 16 {
		return delivery.Source{}, delivery.ErrDamaged
	}
	return delivery.Source{ID: [16]byte(id), Partition: int32(number)}, nil
}
