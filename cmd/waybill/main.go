// Command waybill delivers events from Kafka to partners as signed webhooks.
package main

import (
	"os"

	"github.com/waybill-hq/waybill/pkg/cli"
)

func main() { os.Exit(cli.Main(os.Args[1:])) }
