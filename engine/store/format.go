package store

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"strconv"

	bolt "go.etcd.io/bbolt"
)

// Format 1 has two buckets. In "format", "version" is a decimal number. In "records", each value
// starts with the CRC-32C of its key and itself, and the bucket's sequence counts the records, so
// that a lost one is noticed too.
const version = 1

var (
	formatBucket  = []byte("format")
	versionKey    = []byte("version")
	recordsBucket = []byte("records")

	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

type record struct {
	key   string
	value []byte
}

func checksum(key string, value []byte) uint32 {
	// The length keeps the boundary between key and value from moving unnoticed.
	return crc32.Update(crc32.Update(uint32(len(key)), castagnoli, []byte(key)), castagnoli, value)
}

// seal returns a value as it is stored. Nil stays nil.
func seal(key string, value []byte) []byte {
	if value == nil {
		return nil
	}
	sealed := make([]byte, 0, crc32.Size+len(value))
	return append(binary.BigEndian.AppendUint32(sealed, checksum(key, value)), value...)
}

func initialise(tx *bolt.Tx) error {
	if _, err := tx.CreateBucket(recordsBucket); err != nil {
		return err
	}
	format, err := tx.CreateBucket(formatBucket)
	if err != nil {
		return err
	}
	return format.Put(versionKey, []byte(strconv.Itoa(version)))
}

func checkVersion(tx *bolt.Tx) error {
	found := 0
	if format := tx.Bucket(formatBucket); format != nil {
		found, _ = strconv.Atoi(string(format.Get(versionKey)))
	}
	switch {
	case found > version:
		return fmt.Errorf("%w: it has format %d, and this release reads %d", ErrNewer, found, version)
	case found < 1 || tx.Bucket(recordsBucket) == nil:
		return damaged("it is a bbolt file, but not one of this server's")
	}
	return nil
}

// readRecords returns copies of all the records, unsealed and checked.
func readRecords(tx *bolt.Tx) ([]record, error) {
	var records []record
	bucket := tx.Bucket(recordsBucket)
	err := bucket.ForEach(func(k, sealed []byte) error {
		key := string(k)
		if len(sealed) < crc32.Size || binary.BigEndian.Uint32(sealed) != checksum(key, sealed[crc32.Size:]) {
			return damaged("record %d does not match its checksum", len(records)+1)
		}
		records = append(records, record{key, bytes.Clone(sealed[crc32.Size:])})
		return nil
	})
	if err == nil && uint64(len(records)) != bucket.Sequence() {
		err = damaged("it has %d records, and should have %d", len(records), bucket.Sequence())
	}
	return records, err
}

// writeRecords applies sealed changes in order.
func writeRecords(tx *bolt.Tx, changes []record) error {
	bucket := tx.Bucket(recordsBucket)
	count := bucket.Sequence()
	for _, change := range changes {
		key := []byte(change.key)
		if bucket.Get(key) != nil {
			count--
		}
		var err error
		if change.value == nil {
			err = bucket.Delete(key)
		} else {
			count++
			err = bucket.Put(key, change.value)
		}
		if err != nil {
			return err
		}
	}
	return bucket.SetSequence(count)
}

func damaged(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrDamaged, fmt.Sprintf(format, args...))
}
