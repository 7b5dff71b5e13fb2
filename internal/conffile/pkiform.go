package conffile

import (
	"bytes"
	"cmp"
	"crypto/x509"
	"encoding/asn1"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"slices"
	"strings"
)

// form is what a file of certificates or keys holds.
type form struct {
	name string
	cure string // for a form that we do not read
}

var (
	certificate  = form{name: "certificate"}
	privateKey   = form{name: "private key"}
	publicKey    = form{name: "public key"}
	encryptedKey = form{"encrypted private key", `nobody is here to type its passphrase, so remove that with "openssl pkey -in FILE -out key.pem"`}
	pkcs12       = form{"PKCS #12 (.pfx, .p12) bundle", `convert it with "openssl pkcs12 -in FILE -nodes -out both.pem"`}
	pkcs7        = form{"PKCS #7 (.p7b) bundle", `convert it with "openssl pkcs7 -print_certs -in FILE -out certificates.pem", adding "-inform DER" if it is binary`}
	request      = form{"certificate request", "have the authority sign it"}
	trusted      = form{"certificate with OpenSSL's trust settings", `convert it with "openssl x509 -in FILE -out certificate.pem"`}
	keyStore     = form{"Java key store", `export it as PKCS #12 with "keytool -importkeystore", and convert that with "openssl pkcs12 -nodes"`}
	cutShort     = form{"PEM block that is damaged or cut short", "copy it again, with its BEGIN and END lines and its line breaks"}

	encryptedSSHKey = form{"encrypted SSH key", `nobody is here to type its passphrase, so remove that from a copy with "ssh-keygen -p -N '' -f COPY"`}
	otherSSHKey     = form{"SSH key that is damaged, or of a kind that only SSH can use", `make a key with "openssl genpkey -algorithm ed25519"`}
	ssh2PublicKey   = form{"SSH public key in the form of RFC 4716", `convert it with "ssh-keygen -i -f FILE"`}
	puttyKey        = form{"PuTTY key", `convert it with "puttygen FILE -O private-openssh -o key"`}
	ageKey          = form{"age key, which can only encrypt or decrypt", `make a key with "openssl genpkey -algorithm ed25519"`}
	pgpKey          = form{"OpenPGP key", `make a key with "openssl genpkey -algorithm ed25519"`}
)

// formByLabel has the labels of RFC 7468, and those of OpenSSL.
var formByLabel = map[string]form{
	"CERTIFICATE":             certificate,
	"PRIVATE KEY":             privateKey,
	"RSA PRIVATE KEY":         privateKey,
	"EC PRIVATE KEY":          privateKey,
	"PUBLIC KEY":              publicKey,
	"ENCRYPTED PRIVATE KEY":   encryptedKey,
	"PKCS7":                   pkcs7,
	"CERTIFICATE REQUEST":     request,
	"NEW CERTIFICATE REQUEST": request,
	"TRUSTED CERTIFICATE":     trusted,
}

var formByPrefix = map[string]form{
	"ssh-":                   otherSSHKey,
	"ecdsa-sha2-":            otherSSHKey,
	"---- BEGIN SSH2 PUBLIC": ssh2PublicKey,
	"PuTTY-":                 puttyKey,
	"# created: ":            ageKey,
	"AGE-SECRET-KEY-":        ageKey,
	"age1":                   ageKey,
	"-----BEGIN PGP":         pgpKey,
	"\xfe\xed\xfe\xed":       keyStore,
}

type object struct {
	form form
	der  []byte
}

func readObjects(path string, wanted form) ([][]byte, error) {
	data, err := ReadSmall(path)
	if err != nil {
		return nil, err
	}
	return findObjects(path, data, wanted)
}

// findObjects returns the DER of each object of the wanted form, of which there is
// at least one. Otherwise the error says what the file holds instead.
func findObjects(path string, data []byte, wanted form) ([][]byte, error) {
	var found [][]byte
	var other form
	for _, o := range objectsIn(data) {
		switch {
		case o.form == wanted:
			found = append(found, o.der)
		case other.cure == "":
			other = cmp.Or(o.form, other)
		}
	}
	switch {
	case len(found) > 0:
		return found, nil
	case Foreign(data) != nil:
		return nil, fmt.Errorf("%s: %w", path, Foreign(data))
	case other == form{}:
		return nil, fmt.Errorf("%s holds no PEM %s, nor one in DER", path, wanted.name)
	case other.cure == "":
		return nil, fmt.Errorf("%s holds a %s, where a %s is needed", path, other.name, wanted.name)
	}
	return nil, fmt.Errorf("%s holds no usable %s, but this: %s; %s", path, wanted.name, other.name, other.cure)
}

func objectsIn(data []byte) []object {
	if f := formOfDER(data); f != (form{}) {
		return []object{{f, data}}
	}
	text, err := DecodeText(data)
	if err != nil {
		text = data // Comments around PEM may be in any code page.
	}
	all := sshPublicKeys(text)
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		all = append(all, objectOfPEM(block))
	}
	if slices.ContainsFunc(all, func(o object) bool { return o.form != form{} }) {
		return all
	}
	for prefix, f := range formByPrefix {
		if bytes.HasPrefix(text, []byte(prefix)) {
			return []object{{form: f}}
		}
	}
	if len(all) > 0 {
		return all
	}
	if bytes.Contains(text, []byte("-----BEGIN")) {
		return []object{{form: cutShort}}
	}
	bare, _ := base64.StdEncoding.DecodeString(strings.TrimSpace(string(text)))
	return []object{{formOfDER(bare), bare}}
}

func objectOfPEM(block *pem.Block) object {
	f := formByLabel[block.Type]
	switch {
	case block.Type == "OPENSSH PRIVATE KEY":
		return sshPrivateKey(block)
	case strings.Contains(block.Headers["Proc-Type"], "ENCRYPTED"):
		f = encryptedKey
	case f == certificate && formOfDER(block.Bytes) == pkcs7: // as Microsoft's authority labels it
		f = pkcs7
	}
	return object{f, block.Bytes}
}

// formOfDER returns the zero form for what it does not know.
func formOfDER(der []byte) form {
	if _, err := x509.ParseCertificateRequest(der); err == nil {
		return request
	}
	if _, err := x509.ParsePKIXPublicKey(der); err == nil {
		return publicKey
	}
	if parsePrivateKey(der) != nil {
		return privateKey
	}
	// Java and Mozilla leave the length of a bundle open, which is BER and not DER.
	if bytes.HasPrefix(der, []byte("\x30\x80\x02\x01\x03")) {
		return pkcs12
	}
	var members []asn1.RawValue
	if _, err := asn1.Unmarshal(der, &members); err != nil {
		return form{}
	}
	var tags []int
	for _, m := range members {
		tags = append(tags, m.Tag)
	}
	starts := func(with ...int) bool { return len(tags) >= len(with) && slices.Equal(tags[:len(with)], with) }
	switch {
	case starts(asn1.TagSequence, asn1.TagSequence, asn1.TagBitString): // RFC 5280 section 4.1
		return certificate
	case starts(asn1.TagSequence, asn1.TagOctetString): // RFC 5958 section 3
		return encryptedKey
	case starts(asn1.TagInteger, asn1.TagSequence) && bytes.Equal(members[0].Bytes, []byte{3}): // RFC 7292 section 4
		return pkcs12
	case starts(asn1.TagOID, 0): // RFC 2315 section 7
		return pkcs7
	}
	return form{}
}
