package conffile

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"errors"

	"golang.org/x/crypto/ssh"
)

// sshPrivateKey takes a key that ssh-keygen saved for the same key in PKCS #8.
// OpenSSH itself cannot convert an Ed25519 key.
func sshPrivateKey(block *pem.Block) object {
	key, err := ssh.ParseRawPrivateKey(pem.EncodeToMemory(block))
	if _, locked := errors.AsType[*ssh.PassphraseMissingError](err); locked {
		return object{form: encryptedSSHKey}
	}
	if pointer, ok := key.(*ed25519.PrivateKey); ok {
		key = *pointer
	}
	der, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return object{form: otherSSHKey}
	}
	return object{privateKey, der}
}

// sshPublicKeys returns the keys on lines like that of id_ed25519.pub.
func sshPublicKeys(text []byte) []object {
	var all []object
	for {
		key, _, _, rest, err := ssh.ParseAuthorizedKey(text)
		if err != nil {
			return all
		}
		all = append(all, sshPublicKey(key))
		text = rest
	}
}

func sshPublicKey(key ssh.PublicKey) object {
	plain, ok := key.(ssh.CryptoPublicKey)
	if !ok {
		return object{form: otherSSHKey}
	}
	der, err := x509.MarshalPKIXPublicKey(plain.CryptoPublicKey())
	if err != nil {
		return object{form: otherSSHKey}
	}
	return object{publicKey, der}
}
