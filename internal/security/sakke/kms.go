package sakke

import (
	"io"

	"filippo.io/bigmod"
)

// A KMS holds the master secrets of a key management server, for labs and tests.
type KMS struct {
	z, ksak func() *bigmod.Nat // in closures, which fmt cannot reach
}

// NewKMS returns a KMS with new master secrets.
func NewKMS(random io.Reader) (*KMS, error) {
	z, err := randomScalar(random, q)
	if err != nil {
		return nil, err
	}
	ksak, err := randomScalar(random, order256)
	if err != nil {
		return nil, err
	}
	return &KMS{func() *bigmod.Nat { return z }, func() *bigmod.Nat { return ksak }}, nil
}

// EncryptionKey returns Z (RFC 6508 6.1).
func (k *KMS) EncryptionKey() []byte { return generator().times(k.z().Bytes(q)).bytes() }

// AuthenticationKey returns KPAK (RFC 6507 4.2).
func (k *KMS) AuthenticationKey() []byte { return baseTimes(k.ksak().Bytes(order256)).Bytes() }

// ReceiverKey returns the receiver secret key of an identifier (RFC 6508 6.1.1).
func (k *KMS) ReceiverKey(id []byte) []byte {
	return generator().times(invert(reduce(id, q).Add(k.z(), q), q).Bytes(q)).bytes()
}

// SigningKey returns a secret signing key and its public validation token (RFC 6507 5.1.1).
func (k *KMS) SigningKey(id []byte, random io.Reader) (ssk, pvt []byte, err error) {
	v, err := randomScalar(random, order256)
	if err != nil {
		return nil, nil, err
	}
	pvt = baseTimes(v.Bytes(order256)).Bytes()
	hs := reduce(signerHash(k.AuthenticationKey(), id, pvt), order256)
	key := v.Mul(hs, order256).Add(k.ksak(), order256)
	if hs.IsZero()|key.IsZero() == 1 {
		return nil, nil, errUnlucky
	}
	return key.Bytes(order256), pvt, nil
}
