package store

import (
	"encoding/binary"
	"hash/fnv"
	"io"
	"os"
)

// bbolt trusts the page numbers and offsets in its file. A wrong one makes it fault, on a
// goroutine of its own in Tx.Check, or recurse until the process dies. And it meets a damaged
// meta page by silently going back one commit. So these are checked here, before bbolt follows any.

// The layout of bbolt's file format 2, in the machine's byte order.
const (
	headerSize  = 16 // of a page: its number, kind, count of elements, and count of further pages
	elementSize = 16
	metaSize    = 64
	bucketSize  = 16 // a bucket's root page and sequence; with root 0, its one page follows

	branchPage   = 0x01
	leafPage     = 0x02
	metaPage     = 0x04
	freelistPage = 0x10
	bucketLeaf   = 0x01 // the flag of a leaf element that is a bucket

	maxTreeDepth = 64
)

var errNoHead = damaged("it is cut short, or is not a state file")

func u16(b []byte) uint64 { return uint64(binary.NativeEndian.Uint16(b)) }
func u32(b []byte) uint64 { return uint64(binary.NativeEndian.Uint32(b)) }
func u64(b []byte) uint64 { return binary.NativeEndian.Uint64(b) }

// A head is the content of a meta page.
type head struct {
	pageSize, root, freelist, pages, commit uint64
}

// readHead returns the later of the two meta pages. Each is within one disk sector, so a crash
// cannot tear it, and both must be sound.
func readHead(file io.ReaderAt) (head, error) {
	var heads [2]head
	for i := range heads {
		page := make([]byte, headerSize+metaSize)
		if _, err := file.ReadAt(page, int64(heads[0].pageSize)); err != nil {
			return head{}, errNoHead
		}
		meta, sum := page[headerSize:], fnv.New64a()
		sum.Write(meta[:56])
		heads[i] = head{u32(meta[8:]), u64(meta[16:]), u64(meta[32:]), u64(meta[40:]), u64(meta[48:])}
		if u64(page) != uint64(i) || u16(page[8:]) != metaPage || sum.Sum64() != u64(meta[56:]) || heads[i].pageSize < 512 {
			return head{}, damaged("its header is not that of a state file")
		}
	}
	if heads[1].commit > heads[0].commit {
		return heads[1], nil
	}
	return heads[0], nil
}

type pageChecker struct {
	head
	file io.ReaderAt
	seen map[uint64]bool
}

// checkPages makes sure that the pages form a tree, and that nothing in them points outside.
func checkPages(file *os.File) error {
	h, err := readHead(file)
	if err != nil {
		return err
	}
	info, err := file.Stat()
	if err != nil {
		return err
	}
	if have := uint64(info.Size()) / h.pageSize; have < h.pages {
		return damaged("it is cut short, to %d of its %d pages", have, h.pages)
	}
	c := pageChecker{h, file, map[uint64]bool{0: true, 1: true}}
	if err := c.freePages(); err != nil {
		return err
	}
	return c.tree(h.root, 0)
}

// claim notes the use of a page, which can have only one.
func (c *pageChecker) claim(id uint64) error {
	if id >= c.pages || c.seen[id] {
		return damaged("it has a wrong reference to page %d", id)
	}
	c.seen[id] = true
	return nil
}

// read returns a page with those that continue it.
func (c *pageChecker) read(id uint64) ([]byte, error) {
	if err := c.claim(id); err != nil {
		return nil, err
	}
	header, offset := make([]byte, headerSize), int64(id*c.pageSize)
	if _, err := c.file.ReadAt(header, offset); err != nil {
		return nil, err
	}
	if u64(header) != id {
		return nil, damaged("page %d is not what it should be", id)
	}
	further := u32(header[12:])
	for i := range further {
		if err := c.claim(id + 1 + i); err != nil {
			return nil, err
		}
	}
	page := make([]byte, (1+further)*c.pageSize)
	_, err := c.file.ReadAt(page, offset)
	return page, err
}

func (c *pageChecker) freePages() error {
	page, err := c.read(c.freelist)
	if err != nil {
		return err
	}
	count, ids := u16(page[10:]), page[headerSize:]
	if count == 0xFFFF { // too many for the header
		count, ids = u64(ids), ids[8:]
	}
	if u16(page[8:]) != freelistPage || count > uint64(len(ids)/8) {
		return damaged("its list of free pages cannot be read")
	}
	for i := range count {
		if err := c.claim(u64(ids[8*i:])); err != nil {
			return err
		}
	}
	return nil
}

func (c *pageChecker) tree(id uint64, depth int) error {
	page, err := c.read(id)
	if err != nil {
		return err
	}
	return c.node(id, page, depth)
}

// node checks a branch or a leaf, which is page id or lies inside it.
func (c *pageChecker) node(id uint64, page []byte, depth int) error {
	unreadable := func() error { return damaged("page %d cannot be read", id) }
	kind, count := u16(page[8:]), u16(page[10:])
	known := kind == leafPage || kind == branchPage && count > 0
	if !known || depth > maxTreeDepth || headerSize+count*elementSize > uint64(len(page)) {
		return unreadable()
	}
	for i := range count {
		e := page[headerSize+i*elementSize:] // offsets count from the element
		at, keySize, valueSize := u32(e), u32(e[4:]), uint64(0)
		if kind == leafPage {
			at, keySize, valueSize = u32(e[4:]), u32(e[8:]), u32(e[12:])
		}
		if keySize == 0 || at+keySize+valueSize > uint64(len(e)) {
			return unreadable()
		}
		var err error
		switch value := e[at+keySize:][:valueSize]; {
		case kind == branchPage:
			err = c.tree(u64(e[8:]), depth+1)
		case u32(e)&bucketLeaf == 0:
		case len(value) >= bucketSize && u64(value) != 0:
			err = c.tree(u64(value), depth+1)
		case len(value) >= bucketSize+headerSize && u16(value[bucketSize+8:]) == leafPage:
			err = c.node(id, value[bucketSize:], depth+1)
		default:
			err = unreadable()
		}
		if err != nil {
			return err
		}
	}
	return nil
}
