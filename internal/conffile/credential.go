package conffile

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"unicode"
)

// maxTextFile holds a whole bundle of root certificates.
const maxTextFile = 1 << 20

// ReadText reads a small text file that a configuration names with the same tolerance
// as the configuration itself. It returns UTF-8 with LF line ends. No error of this
// package quotes a file's content.
func ReadText(path string) ([]byte, error) {
	data, err := ReadSmall(path)
	if err != nil {
		return nil, err
	}
	text, err := DecodeText(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

// ReadSmall reads a small file as it is.
func ReadSmall(path string) ([]byte, error) {
	data, err := readUpTo(path, maxTextFile+1)
	switch {
	case err != nil:
		return nil, err
	case len(data) == 0:
		return nil, fmt.Errorf("%s is empty", path)
	case len(data) > maxTextFile:
		return nil, fmt.Errorf("%s is larger than %d MiB", path, maxTextFile>>20)
	}
	return data, nil
}

// ReadPassword reads a file of one line. Spaces are part of a password.
func ReadPassword(path string) (string, error) {
	text, err := ReadText(path)
	if err != nil {
		return "", err
	}
	return onlyLine(path, strings.Trim(string(text), "\n"))
}

// ReadToken reads a token or an access key's secret, without the space around it.
func ReadToken(path string) (string, error) {
	text, err := ReadText(path)
	if err != nil {
		return "", err
	}
	token := strings.TrimSpace(string(text))
	switch {
	case strings.HasPrefix(token, "{") && strings.Contains(token, `":`):
		return "", fmt.Errorf(`%s holds JSON, and must hold the secret alone; take that out with "jq -r .NAME FILE"`, path)
	case strings.HasPrefix(token, "Bearer "):
		return "", fmt.Errorf(`%s must hold the token alone, without "Bearer"`, path)
	}
	return onlyLine(path, token)
}

func onlyLine(path, text string) (string, error) {
	if err := Foreign([]byte(text)); err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	switch lines := strings.Count(text, "\n") + 1; {
	case text == "":
		return "", fmt.Errorf("%s is empty", path)
	case lines > 1:
		return "", fmt.Errorf("%s has %d lines, and must hold the secret alone, on one line", path, lines)
	}
	return text, nil
}

// HexKey reads a key as "openssl rand -hex", xxd and od print it, or with colons.
func HexKey(text string) ([]byte, error) {
	groups := strings.FieldsFunc(text, func(r rune) bool { return r == ':' || unicode.IsSpace(r) })
	key, err := hex.DecodeString(strings.TrimPrefix(strings.Join(groups, ""), "0x"))
	if err != nil {
		return nil, errors.New(`must be hex digits, two for each byte; convert base64 with "base64 -d | xxd -p"`)
	}
	return key, nil
}
