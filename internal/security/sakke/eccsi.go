package sakke

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"

	"filippo.io/bigmod"
	"filippo.io/nistec"
)

const (
	scalarSize = 32
	tokenSize  = 1 + 2*scalarSize
	// SignatureSize is the size of an ECCSI signature, r || s || PVT.
	SignatureSize = 2*scalarSize + tokenSize
)

// An AuthenticationKey is a KMS public authentication key, KPAK. With it, anybody can verify the
// signature of any identifier.
type AuthenticationKey struct {
	point   *nistec.P256Point
	encoded []byte
}

// ParseAuthenticationKey reads and validates a KPAK.
func ParseAuthenticationKey(b []byte) (*AuthenticationKey, error) {
	point, err := parseP256(b)
	if err != nil {
		return nil, err
	}
	return &AuthenticationKey{point, slices.Clone(b)}, nil
}

func parseP256(b []byte) (*nistec.P256Point, error) {
	point, err := nistec.NewP256Point().SetBytes(b)
	if err != nil || len(b) != tokenSize {
		return nil, errors.New("not an uncompressed point on P-256")
	}
	return point, nil
}

func baseTimes(k []byte) *nistec.P256Point { return must(nistec.NewP256Point().ScalarBaseMult(k)) }

func times(a *nistec.P256Point, k []byte) *nistec.P256Point {
	return must(nistec.NewP256Point().ScalarMult(a, k))
}

// signerHash returns HS = hash(G || KPAK || ID || PVT).
func signerHash(kpak, id, pvt []byte) []byte {
	return hash(nistec.NewP256Point().SetGenerator().Bytes(), kpak, id, pvt)
}

// signerKey returns HS, and the signer's public key Y = [HS]PVT + KPAK.
func (k *AuthenticationKey) signerKey(id, pvt []byte) ([]byte, *nistec.P256Point, error) {
	token, err := parseP256(pvt)
	if err != nil {
		return nil, nil, fmt.Errorf("the validation token is %w", err)
	}
	hs := signerHash(k.encoded, id, pvt)
	y := times(token, hs)
	return hs, y.Add(y, k.point), nil
}

// Verify checks that id signed the message (RFC 6507 5.2.2).
func (k *AuthenticationKey) Verify(id, message, signature []byte) error {
	if len(signature) != SignatureSize {
		return fmt.Errorf("the ECCSI signature has %d bytes, not %d", len(signature), SignatureSize)
	}
	r, s, pvt := signature[:scalarSize], signature[scalarSize:2*scalarSize], signature[2*scalarSize:]
	hs, y, err := k.signerKey(id, pvt)
	if err != nil {
		return err
	}
	sum := baseTimes(hash(hs, r, message))
	jx, err := times(sum.Add(sum, times(y, r)), s).BytesX()
	// With r = 0 mod q the signer's key would drop out of the sum.
	if err != nil || !bytes.Equal(jx, r) || reduce(r, order256).IsZero() == 1 {
		return errors.New("the ECCSI signature is wrong")
	}
	return nil
}

// A Signer signs for one identifier. It is safe for concurrent use.
type Signer struct {
	hs, pvt []byte
	ssk     func() *bigmod.Nat // in a closure, which fmt cannot reach
}

// NewSigner validates a secret signing key and its public validation token (RFC 6507 5.1.2).
func NewSigner(kms *AuthenticationKey, id, ssk, pvt []byte) (*Signer, error) {
	if len(ssk) != scalarSize {
		return nil, fmt.Errorf("%d bytes, not %d", len(ssk), scalarSize)
	}
	hs, y, err := kms.signerKey(id, pvt)
	if err != nil {
		return nil, err
	}
	if baseTimes(ssk).Equal(y) != 1 {
		return nil, errForeignKey
	}
	key := reduce(ssk, order256)
	return &Signer{hs, slices.Clone(pvt), func() *bigmod.Nat { return key }}, nil
}

// Sign returns the signature of a message (RFC 6507 5.2.1).
func (s *Signer) Sign(message []byte, random io.Reader) ([]byte, error) {
	noise, err := randomScalar(random, order256)
	if err != nil {
		return nil, err
	}
	// One j on two messages gives the key away, so j does not rest on the random source alone.
	seed := slices.Concat(s.ssk().Bytes(order256), noise.Bytes(order256), message)
	return s.sign(message, reduce(expand(seed, 2), order256))
}

func (s *Signer) sign(message []byte, j *bigmod.Nat) ([]byte, error) {
	r, err := baseTimes(j.Bytes(order256)).BytesX()
	if err != nil {
		return nil, errUnlucky
	}
	he := reduce(hash(s.hs, r, message), order256)
	sum := reduce(r, order256).Mul(s.ssk(), order256).Add(he, order256)
	if sum.IsZero() == 1 {
		return nil, errUnlucky
	}
	return slices.Concat(r, invert(sum, order256).Mul(j, order256).Bytes(order256), s.pvt), nil
}
