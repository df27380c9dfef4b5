// Starts nats-server with JetStream on a free port of loopback, prints its address, and ends with its input.
package main

import (
	"fmt"
	"io"
	"log"
	"os"
	"time"

	"github.com/nats-io/nats-server/v2/server"
)

func main() {
	options := &server.Options{Host: "127.0.0.1", Port: server.RANDOM_PORT, JetStream: true, StoreDir: os.Args[1]}
	options.SyncAlways = len(os.Args) > 2 && os.Args[2] == "sync"
	nats, err := server.NewServer(options)
	if err != nil {
		log.Fatal(err)
	}
	nats.Start()
	if !nats.ReadyForConnections(time.Minute) {
		log.Fatal("nats-server did not start")
	}
	fmt.Println(nats.Addr())
	io.Copy(io.Discard, os.Stdin)
}
