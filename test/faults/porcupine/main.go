// Reads histories as JSON, one after another, and prints Porcupine's verdict on each.
package main

import (
	"encoding/json"
	"fmt"
	"io"
	"log"
	"os"
	"reflect"
	"time"

	"github.com/anishathalye/porcupine"
)

type versions map[string]int

type operation struct {
	Began, Ended float64
	// The versions that must hold just before it, and just after.
	Sees, Makes versions
	// A stream for each entry that it writes to one.
	Appends []string
}

func (state versions) has(wanted versions) bool {
	for stream, version := range wanted {
		if state[stream] != version {
			return false
		}
	}
	return true
}

var model = porcupine.Model{
	Init:  func() interface{} { return versions{} },
	Equal: reflect.DeepEqual,
	Step: func(state, input, _ interface{}) (bool, interface{}) {
		before, op := state.(versions), input.(operation)
		after := versions{}
		for stream, version := range before {
			after[stream] = version
		}
		for _, stream := range op.Appends {
			after[stream]++
		}
		return before.has(op.Sees) && after.has(op.Makes), after
	},
}

func main() {
	for decoder := json.NewDecoder(os.Stdin); ; {
		var operations []operation
		if err := decoder.Decode(&operations); err == io.EOF {
			return
		} else if err != nil {
			log.Fatal(err)
		}
		var history []porcupine.Operation
		for _, op := range operations {
			history = append(history, porcupine.Operation{Input: op, Call: int64(op.Began * 1000), Return: int64(op.Ended * 1000)})
		}
		fmt.Println(porcupine.CheckOperationsTimeout(model, history, 2*time.Minute))
	}
}
