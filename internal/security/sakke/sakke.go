// Package sakke is the identity-based cryptography of MIKEY-SAKKE: SAKKE key encapsulation
// (RFC 6508) and ECCSI signatures (RFC 6507), with the parameters of RFC 6509.
//
// The arithmetic is that of bigmod and nistec. No branch or index depends on a secret, other than
// on whether a check has passed. The package has not been audited.
package sakke

import (
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"slices"
)

// SecretSize is the size of the shared secret value that SAKKE carries.
const SecretSize = 16

// errUnlucky reports a value that a working random source does not give in practice.
var errUnlucky = errors.New("the random source gave an unusable value")

// An EncryptionKey is a KMS public key Z. With it, anybody can send a secret to any identifier.
type EncryptionKey struct{ z point }

// ParseEncryptionKey reads and validates a KMS public key.
func ParseEncryptionKey(b []byte) (*EncryptionKey, error) {
	z, err := parseGroupPoint(b)
	if err != nil {
		return nil, err
	}
	return &EncryptionKey{z}, nil
}

// of returns [id]P + Z.
func (k *EncryptionKey) of(id []byte) point {
	return generator().times(reduce(id, q).Bytes(q)).add(k.z)
}

// Encapsulate returns the data from which only id can recover the secret (RFC 6508 6.2.1).
func (k *EncryptionKey) Encapsulate(secret [SecretSize]byte, id []byte) []byte {
	r := exponent(secret, id)
	hint := mask(secret, power(g(), r))
	return append(newComb(k.of(id)).times(r).bytes(), hint[:]...)
}

// A Receiver recovers the secrets sent to one identifier. It is safe for concurrent use, and holds
// about 600 kB of tables.
type Receiver struct {
	id        []byte
	multiples *comb               // of [id]P + Z
	pair      func(point) element // with the receiver secret key, which fmt cannot reach in a closure
}

// NewReceiver validates the receiver secret key of an identifier (RFC 6508 6.1.2).
func NewReceiver(kms *EncryptionKey, id, rsk []byte) (*Receiver, error) {
	k, err := parseGroupPoint(rsk)
	if err != nil {
		return nil, err
	}
	public, err := parsePoint(kms.of(id).bytes())
	pair := newPairing(k).with
	if err != nil || !pair(public).equal(g()) {
		return nil, errForeignKey
	}
	return &Receiver{slices.Clone(id), newComb(public), pair}, nil
}

var errForeignKey = errors.New("not issued for this identity by this KMS")

// Decapsulate returns the secret in encapsulated data (RFC 6508 6.2.2).
func (r *Receiver) Decapsulate(data []byte) ([SecretSize]byte, error) {
	var none [SecretSize]byte
	if len(data) != pointSize+SecretSize {
		return none, fmt.Errorf("the SAKKE data has %d bytes, not %d", len(data), pointSize+SecretSize)
	}
	sent, err := parsePoint(data[:pointSize])
	if err != nil {
		return none, fmt.Errorf("the SAKKE data is %w", err)
	}
	// The pairing is symmetric within the group, and a point outside it fails the test below.
	secret := mask([SecretSize]byte(data[pointSize:]), r.pair(sent))
	if !r.multiples.times(exponent(secret, r.id)).equal(sent) {
		return none, errors.New("the SAKKE data is damaged, or is for another key")
	}
	return secret, nil
}

// exponent returns r = HashToIntegerRange(SSV || id, q).
func exponent(secret [SecretSize]byte, id []byte) []byte {
	return reduce(expand(append(secret[:], id...), elementSize/sha256.Size), q).Bytes(q)
}

// mask returns value XOR HashToIntegerRange(w, 2^128).
func mask(value [SecretSize]byte, w element) [SecretSize]byte {
	subtle.XORBytes(value[:], value[:], expand(w.bytes(), 1)[sha256.Size-SecretSize:])
	return value
}

// expand is HashToIntegerRange before its reduction (RFC 6508 5.1, steps 1 to 5).
func expand(s []byte, blocks int) []byte {
	a := sha256.Sum256(s)
	var h [sha256.Size]byte
	var v []byte
	for range blocks {
		h = sha256.Sum256(h[:])
		v = append(v, hash(h[:], a[:])...)
	}
	return v
}

func hash(parts ...[]byte) []byte {
	sum := sha256.Sum256(slices.Concat(parts...))
	return sum[:]
}
