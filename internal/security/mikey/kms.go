package mikey

import (
	"encoding/hex"
	"io"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/isfocus/mcptt/internal/security/sakke"
)

// labPeriod is ten years, in seconds.
const labPeriod = 3650 * 24 * 60 * 60

// A KMS stands in for a key management server in labs and tests.
type KMS struct {
	master      *sakke.KMS
	certificate certificate
}

// NewKMS returns a KMS with new master secrets. The URI only names it, as in "kms.example.org".
func NewKMS(uri string, random io.Reader) (*KMS, error) {
	master, err := sakke.NewKMS(random)
	if err != nil {
		return nil, err
	}
	return &KMS{master, certificate{
		domain:            domain{URI: uri, Period: labPeriod},
		EncryptionKey:     hex.EncodeToString(master.EncryptionKey()),
		AuthenticationKey: hex.EncodeToString(master.AuthenticationKey()),
	}}, nil
}

// Issue returns the key file of an identity, good from now for at least ten years. It is secret.
func (k *KMS) Issue(identity string, now time.Time, random io.Reader) ([]byte, error) {
	file := keyFile{KMS: k.certificate, Identity: identity}
	current := k.certificate.periodAt(now)
	for _, period := range []uint64{current, current + 1} {
		id := k.certificate.uid(identity, period)
		ssk, pvt, err := k.master.SigningKey(id[:], random)
		if err != nil {
			return nil, err
		}
		file.Keys = append(file.Keys, periodFile{
			Period:          period,
			DecryptionKey:   hex.EncodeToString(k.master.ReceiverKey(id[:])),
			SigningKey:      hex.EncodeToString(ssk),
			ValidationToken: hex.EncodeToString(pvt),
		})
	}
	return yaml.Marshal(file)
}
