package mikey

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"regexp"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/isfocus/mcptt/internal/format/xmldoc"
	"github.com/isfocus/mcptt/internal/security/sakke"
)

const (
	maxKeyFile = 256 << 10
	maxPeriods = 36
	maxURI     = 255
)

// keyFile is the YAML or JSON form of Keys. Keys are in hexadecimal. The comments give the names
// that a KMS uses (TS 33.180 annex D).
type keyFile struct {
	KMS      certificate  `yaml:"kms"`
	Identity string       `yaml:"identity"` // UserUri
	Keys     []periodFile `yaml:"keys"`
}

type certificate struct {
	domain            `yaml:",inline"` // KmsUri, UserKeyPeriod, UserKeyOffset
	EncryptionKey     string           `yaml:"encryption_key"`     // PubEncKey
	AuthenticationKey string           `yaml:"authentication_key"` // PubAuthKey
}

type periodFile struct {
	Period          uint64 `yaml:"period"`           // KeyPeriodNo
	DecryptionKey   string `yaml:"decryption_key"`   // UserDecryptKey
	SigningKey      string `yaml:"signing_key"`      // UserSigningKeySSK
	ValidationToken string `yaml:"validation_token"` // UserPubTokenPVT
}

// Keys is the key material of one identity: the public keys of its KMS, and its private keys for
// some key periods. It is safe for concurrent use, and fmt and slog show only the identity.
type Keys struct {
	identity       string
	domain         domain
	encryption     *sakke.EncryptionKey
	authentication *sakke.AuthenticationKey
	periods        map[uint64]privateKeys
}

type privateKeys struct {
	receiver *sakke.Receiver
	signer   *sakke.Signer
}

// LoadKeys reads a key file.
func LoadKeys(path string) (*Keys, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxKeyFile+1))
	if err != nil {
		return nil, err
	}
	keys, err := ParseKeys(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return keys, nil
}

// ParseKeys reads key material in YAML or JSON, in UTF-8 or UTF-16, and checks that the KMS issued
// each key for the identity.
func ParseKeys(data []byte) (*Keys, error) {
	file, err := decodeKeyFile(data)
	if err != nil {
		return nil, err
	}
	k := &Keys{identity: file.Identity, domain: file.KMS.domain, periods: map[uint64]privateKeys{}}
	k.encryption, err = parseHex(file.KMS.EncryptionKey, sakke.ParseEncryptionKey)
	if err != nil {
		return nil, fmt.Errorf("kms.encryption_key: %w", err)
	}
	k.authentication, err = parseHex(file.KMS.AuthenticationKey, sakke.ParseAuthenticationKey)
	if err != nil {
		return nil, fmt.Errorf("kms.authentication_key: %w", err)
	}
	for _, p := range file.Keys {
		if err := k.add(p); err != nil {
			return nil, fmt.Errorf("keys of period %d: %w", p.Period, err)
		}
	}
	return k, nil
}

// quoted matches what the YAML library's errors quote from a file, which may be a key.
var quoted = regexp.MustCompile(" ?`[^`]*`|[[:xdigit:]]{16,}| in type \\S+")

func decodeKeyFile(data []byte) (keyFile, error) {
	var file keyFile
	if len(data) > maxKeyFile {
		return file, fmt.Errorf("the key file is longer than %d bytes", maxKeyFile)
	}
	text, err := xmldoc.Decode(data)
	if err != nil {
		return file, err
	}
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	decoder.KnownFields(true)
	switch err := decoder.Decode(&file); {
	case errors.Is(err, io.EOF):
		return file, errors.New("the key file is empty")
	case err != nil:
		return file, fmt.Errorf("not a key file: %.300s", quoted.ReplaceAllString(err.Error(), ""))
	case file.Identity == "" || len(file.Identity) > maxURI:
		return file, fmt.Errorf("identity: needs 1 to %d bytes", maxURI)
	case file.KMS.URI == "" || len(file.KMS.URI) > maxURI:
		return file, fmt.Errorf("kms.uri: needs 1 to %d bytes", maxURI)
	case file.KMS.Period == 0:
		return file, errors.New("kms.key_period: needs a number of seconds")
	case len(file.Keys) == 0 || len(file.Keys) > maxPeriods:
		return file, fmt.Errorf("keys: needs 1 to %d key periods", maxPeriods)
	}
	return file, nil
}

func (k *Keys) add(p periodFile) error {
	if _, twice := k.periods[p.Period]; twice {
		return errors.New("given twice")
	}
	id := k.domain.uid(k.identity, p.Period)
	pvt, err := decodeHex(p.ValidationToken)
	if err != nil {
		return fmt.Errorf("validation_token: %w", err)
	}
	signer, err := parseHex(p.SigningKey, func(ssk []byte) (*sakke.Signer, error) {
		return sakke.NewSigner(k.authentication, id[:], ssk, pvt)
	})
	if err != nil {
		return fmt.Errorf("signing_key: %w", err)
	}
	receiver, err := parseHex(p.DecryptionKey, func(rsk []byte) (*sakke.Receiver, error) {
		return sakke.NewReceiver(k.encryption, id[:], rsk)
	})
	if err != nil {
		return fmt.Errorf("decryption_key: %w", err)
	}
	k.periods[p.Period] = privateKeys{receiver, signer}
	return nil
}

func parseHex[T any](text string, parse func([]byte) (*T, error)) (*T, error) {
	b, err := decodeHex(text)
	if err != nil {
		return nil, err
	}
	return parse(b)
}

func decodeHex(text string) ([]byte, error) {
	b, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
	if err != nil || len(b) == 0 {
		return nil, errors.New("missing, or not hexadecimal")
	}
	return b, nil
}

// Check returns an error unless there are private keys for the time t.
func (k *Keys) Check(t time.Time) error {
	_, err := k.at(t)
	return err
}

func (k *Keys) at(t time.Time) (privateKeys, error) {
	period := k.domain.periodAt(t)
	private, ok := k.periods[period]
	if !ok {
		return private, fmt.Errorf("%s has no keys for period %d, which holds %s", k.identity, period, t.UTC().Format(time.RFC3339))
	}
	return private, nil
}

// Format prints the identity alone.
func (k Keys) Format(f fmt.State, _ rune) { fmt.Fprintf(f, "keys of %s", k.identity) }

// LogValue gives the identity alone.
func (k Keys) LogValue() slog.Value { return slog.StringValue(fmt.Sprint(k)) }
