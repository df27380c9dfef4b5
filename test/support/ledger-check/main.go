// Checks a ledger over HTTP with other people's code. Usage: check sumdb|fsck URL VKEY TOKEN [OFFSET…]
package main

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	formats "github.com/transparency-dev/formats/log"
	"github.com/transparency-dev/formats/proof"
	"github.com/transparency-dev/tessera/api"
	"github.com/transparency-dev/tessera/client"
	"github.com/transparency-dev/tessera/fsck"
	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"
)

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		fmt.Println("refused:", err)
		os.Exit(1)
	}
}

type ledger struct{ prefix, token string }

func (l ledger) get(path string) ([]byte, error) {
	request := must(http.NewRequest("GET", l.prefix+path, nil))
	request.Header.Set("Authorization", "Bearer "+l.token)
	response := must(http.DefaultClient.Do(request))
	defer response.Body.Close()
	if response.StatusCode != 200 {
		return nil, fmt.Errorf("%s: %s", path, response.Status)
	}
	return io.ReadAll(response.Body)
}

func (l ledger) Height() int                     { return 8 }
func (l ledger) SaveTiles([]tlog.Tile, [][]byte) {}

// The checksum database's paths have the height in them, and tlog-tiles' have not.
func (l ledger) ReadTiles(tiles []tlog.Tile) (data [][]byte, err error) {
	for _, tile := range tiles {
		data = append(data, must(l.get(strings.Replace(tile.Path(), "tile/8/", "tile/", 1))))
	}
	return data, nil
}

func treeOf(signed []byte, verifier note.Verifier) tlog.Tree {
	var head formats.Checkpoint
	must(head.Unmarshal([]byte(must(note.Open(signed, note.VerifierList(verifier))).Text)))
	return tlog.Tree{N: int64(head.Size), Hash: tlog.Hash(head.Hash)}
}

func leavesOf(raw []byte) [][]byte {
	var bundle api.EntryBundle
	check(bundle.UnmarshalText(raw))
	return bundle.Entries
}

// For each offset: the ledger's own proof must hold, and so must one that tlog makes from the tiles.
func withSumdb(l ledger, verifier note.Verifier, offsets []string) int64 {
	tree := treeOf(must(l.get("checkpoint")), verifier)
	for _, offset := range offsets {
		var given proof.TLogProof
		check(given.Unmarshal(must(l.get("proof?offset=" + offset))))
		index := int64(given.Index)
		tile := tlog.Tile{H: 8, L: 0, N: index / 256, W: int(min(256, tree.N-index/256*256))}
		leaf := leavesOf(must(l.get(strings.Replace(tile.Path(), "tile/8/0/", "tile/entries/", 1))))[index%256]
		if fmt.Sprint(binary.BigEndian.Uint64(leaf)) != offset {
			check(fmt.Errorf("the proof of offset %s is for another leaf", offset))
		}
		var path tlog.RecordProof
		for _, hash := range given.Hashes {
			path = append(path, hash)
		}
		signed := treeOf(given.Checkpoint, verifier)
		check(tlog.CheckRecord(path, signed.N, signed.Hash, index, tlog.RecordHash(leaf)))
		made := must(tlog.ProveRecord(tree.N, index, tlog.TileHashReader(tree, l)))
		check(tlog.CheckRecord(made, tree.N, tree.Hash, index, tlog.RecordHash(leaf)))
	}
	return tree.N
}

func withFsck(l ledger, verifier note.Verifier) int64 {
	fetcher := must(client.NewHTTPFetcher(must(url.Parse(l.prefix)), nil))
	fetcher.SetAuthorizationHeader("Bearer " + l.token)
	hasher := func(raw []byte) (hashes [][]byte, err error) {
		for _, leaf := range leavesOf(raw) {
			hash := tlog.RecordHash(leaf)
			hashes = append(hashes, hash[:])
		}
		return hashes, nil
	}
	// A worker ends at its first fault, and fsck hangs if none is left.
	time.AfterFunc(2*time.Minute, func() { fmt.Println("timed out"); os.Exit(2) })
	check(fsck.New(verifier.Name(), verifier, fetcher, hasher, fsck.Opts{N: 8}).Check(context.Background()))
	return treeOf(must(l.get("checkpoint")), verifier).N
}

func main() {
	l, verifier := ledger{os.Args[2], os.Args[4]}, must(note.NewVerifier(os.Args[3]))
	if os.Args[1] == "fsck" {
		fmt.Println("accepted:", withFsck(l, verifier))
	} else {
		fmt.Println("accepted:", withSumdb(l, verifier, os.Args[5:]))
	}
}
