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

type sighting struct {
	stream  string
	version int
}

// A stream's version, and how many operations have seen that version so far.
type head struct{ version, seen int }

type heads map[string]head

// Versions only rise, so a stream cannot move on while an operation has yet to see it as it is. Refusing that step
// rules out no valid order, and spares the search from finding the dead end by trying every order after it.
func modelFor(operations []operation) porcupine.Model {
	sightings := map[sighting]int{}
	for _, op := range operations {
		for stream, version := range op.Sees {
			sightings[sighting{stream, version}]++
		}
	}
	step := func(state, input, _ interface{}) (bool, interface{}) {
		op, after, ok := input.(operation), heads{}, true
		for stream, each := range state.(heads) {
			after[stream] = each
		}
		for stream, version := range op.Sees {
			ok = ok && after[stream].version == version
			after[stream] = head{version, after[stream].seen + 1}
		}
		for _, stream := range op.Appends {
			before := after[stream]
			ok = ok && before.seen == sightings[sighting{stream, before.version}]
			after[stream] = head{before.version + 1, 0}
		}
		for stream, version := range op.Makes {
			ok = ok && after[stream].version == version
		}
		return ok, after
	}
	return porcupine.Model{Init: func() interface{} { return heads{} }, Equal: reflect.DeepEqual, Step: step, Partition: partition}
}

// Streams that no chain of operations connects are checked apart, or the search would try every way to interleave them.
func partition(history []porcupine.Operation) (parts [][]porcupine.Operation) {
	parents := map[string]string{}
	root := func(stream string) string {
		for parents[stream] != "" {
			stream = parents[stream]
		}
		return stream
	}
	streamsOf := func(each porcupine.Operation) []string {
		op := each.Input.(operation)
		streams := append([]string{}, op.Appends...)
		for stream := range op.Sees {
			streams = append(streams, stream)
		}
		return streams
	}
	for _, each := range history {
		streams := streamsOf(each)
		for _, stream := range streams {
			if a, b := root(stream), root(streams[0]); a != b {
				parents[a] = b
			}
		}
	}
	byRoot := map[string][]porcupine.Operation{}
	for _, each := range history {
		name := root(streamsOf(each)[0])
		byRoot[name] = append(byRoot[name], each)
	}
	for _, part := range byRoot {
		parts = append(parts, part)
	}
	return parts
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
		fmt.Println(porcupine.CheckOperationsTimeout(modelFor(operations), history, 2*time.Minute))
	}
}
