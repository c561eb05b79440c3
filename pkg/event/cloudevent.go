package event

import (
	"encoding/base64"
	"errors"
	"fmt"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/base/text"
)

// errCloudEvent ends the reading of an object that turns out to be a CloudEvent.
var errCloudEvent = errors.New("is a CloudEvent")

// cloudEventFields names the field that each attribute of a CloudEvent stands for.
var cloudEventFields = map[string]string{
	"id": "id", "type": "type", "partnerid": "partner_id", "subject": "document_id", "time": "occurred_at", "correlationid": "correlation_id",
}

// parseCloudEvent reads the JSON format of CloudEvents.
func (e *Event) parseCloudEvent(input []byte) error {
	seen := map[string]bool{}
	err := eachMember(input, func(name string, value jsontext.Value) error {
		if seen[name] {
			return fmt.Errorf("%.40q is given twice", name)
		}
		if value.Kind() == 'n' || string(value) == `""` {
			return nil
		}
		seen[name] = true
		if err := e.setCloudEventMember(name, value); err != nil {
			return fmt.Errorf("%s: %w", text.Printable(text.Excerpt(name, maxNameBytes)), err)
		}
		return nil
	})
	switch {
	case err != nil:
		return err
	case seen["data"] && seen["data_base64"]:
		return errors.New("data: is given twice, also as data_base64")
	case e.PartnerID == "":
		return errors.New("partnerid: a CloudEvent needs this extension, with the partner's id")
	}
	return e.Normalize()
}

func (e *Event) setCloudEventMember(name string, value jsontext.Value) error {
	if field, known := cloudEventFields[name]; known {
		return e.setMember(field, value)
	}
	switch name {
	case "specversion":
		if version := string(value); version != `"1.0"` && version != `"0.3"` && version != "1.0" {
			return errors.New(`must be "1.0" or "0.3"`)
		}
	case "data":
		e.Data = value
	case "data_base64":
		return e.setBase64Data(value)
	case "datacontenttype", "dataschema":
	default:
		return e.setExtension(name, value)
	}
	return nil
}

func (e *Event) setBase64Data(value jsontext.Value) error {
	encoded, err := readIdentifier(value)
	if err == nil {
		e.Data, err = base64.StdEncoding.DecodeString(encoded)
	}
	if err != nil {
		return errors.New("is not base64")
	}
	e.Data, err = text.Decode(e.Data)
	return err
}

// setExtension keeps source and the extensions as attributes, for filters and profiles.
func (e *Event) setExtension(name string, value jsontext.Value) (err error) {
	if len(e.Attributes) >= maxAttributes {
		return fmt.Errorf("there are more than %d extensions", maxAttributes)
	}
	if e.Attributes == nil {
		e.Attributes = map[string]string{}
	}
	e.Attributes[name], err = readAttribute(value)
	return err
}
