// Command registry is the test bed's schema registry, and its stock serializers.
//
//	registry serve ADDRESS [USER:PASSWORD CERTIFICATE KEY]
//	registry encode URL FORMAT TOPIC JSON...    prints each record in hexadecimal
//	registry decode URL FORMAT TOPIC HEX...     prints each record as JSON
package main

import (
	"log"
	"os"
)

func main() {
	if os.Args[1] == "serve" {
		log.Fatal(serve(os.Args[2], os.Args[3:]))
	}
	if err := convert(os.Args[1] == "encode", os.Args[2], os.Args[3], os.Args[4], os.Args[5:]); err != nil {
		log.Fatal(err)
	}
}
