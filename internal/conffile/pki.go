package conffile

import (
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"slices"
)

// ReadRoots reads certificates to trust, in PEM or DER. Without a path it returns
// nil, which crypto/tls takes for the system's roots.
func ReadRoots(path string) (*x509.CertPool, error) {
	if path == "" {
		return nil, nil
	}
	certificates, err := readCertificates(path)
	if err != nil {
		return nil, err
	}
	roots := x509.NewCertPool()
	for _, c := range certificates {
		roots.AddCert(c)
	}
	return roots, nil
}

// readCertificates passes over those that do not parse, as a system's bundle has some.
func readCertificates(path string) ([]*x509.Certificate, error) {
	found, err := readObjects(path, certificate)
	var parsed []*x509.Certificate
	for _, der := range found {
		c, bad := x509.ParseCertificate(der)
		if bad != nil {
			err = fmt.Errorf("%s: %w", path, bad)
			continue
		}
		parsed = append(parsed, c)
	}
	if len(parsed) == 0 {
		return nil, err
	}
	return parsed, nil
}

// ReadKeyPair reads a certificate with its chain, and its key, each in PEM or DER.
// The two paths may be the same. The key's certificate need not come first.
func ReadKeyPair(certPath, keyPath string) (tls.Certificate, error) {
	chain, err := readCertificates(certPath)
	if err != nil {
		return tls.Certificate{}, err
	}
	key, err := ReadPrivateKey(keyPath)
	if err != nil {
		return tls.Certificate{}, err
	}
	public, ok := key.Public().(interface{ Equal(crypto.PublicKey) bool })
	own := slices.IndexFunc(chain, func(c *x509.Certificate) bool { return ok && public.Equal(c.PublicKey) })
	if own < 0 {
		return tls.Certificate{}, fmt.Errorf("the private key in %s does not match the certificate in %s", keyPath, certPath)
	}
	pair := tls.Certificate{PrivateKey: key, Leaf: chain[own], Certificate: [][]byte{chain[own].Raw}}
	for _, issuer := range slices.Delete(chain, own, own+1) {
		pair.Certificate = append(pair.Certificate, issuer.Raw)
	}
	return pair, nil
}

// ReadPrivateKey reads a PKCS #8, PKCS #1 or SEC 1 key in PEM or DER, or OpenSSH's.
func ReadPrivateKey(path string) (crypto.Signer, error) {
	found, err := readObjects(path, privateKey)
	if err != nil {
		return nil, err
	}
	key := parsePrivateKey(found[0])
	if key == nil {
		return nil, fmt.Errorf("the private key in %s is damaged, or is not for RSA, Ed25519 or a NIST curve", path)
	}
	return key, nil
}

func parsePrivateKey(der []byte) crypto.Signer {
	if key, err := x509.ParsePKCS8PrivateKey(der); err == nil {
		signer, _ := key.(crypto.Signer)
		return signer
	}
	if key, err := x509.ParsePKCS1PrivateKey(der); err == nil {
		return key
	}
	if key, err := x509.ParseECPrivateKey(der); err == nil {
		return key
	}
	return nil
}

// ReadPublicKeys reads one or more keys in PEM or as OpenSSH lists them, or one in DER.
func ReadPublicKeys(path string) ([]crypto.PublicKey, error) {
	data, err := ReadSmall(path)
	if err != nil {
		return nil, err
	}
	return ParsePublicKeys(path, data)
}

// ParsePublicKeys is ReadPublicKeys for a file already read.
func ParsePublicKeys(path string, data []byte) ([]crypto.PublicKey, error) {
	found, err := findObjects(path, data, publicKey)
	if err != nil {
		return nil, err
	}
	var keys []crypto.PublicKey
	for _, der := range found {
		key, err := x509.ParsePKIXPublicKey(der)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		keys = append(keys, key)
	}
	return keys, nil
}
