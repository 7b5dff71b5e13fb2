package config

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestTokenFileIsTrimmedAndABadRenewalIsPassedOver(t *testing.T) {
	dir := t.TempDir()
	save := func(text string) {
		if err := os.WriteFile(filepath.Join(dir, "token"), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	text := strings.NewReplacer("tcp:", "tls:", "insecure = true", `token_file = "token"`).Replace(fixed)
	save("first \r\n")
	c, err := load(t, dir, text)
	if err != nil {
		t.Fatal(err)
	}
	client, _ := c.Client()
	save(`{"error": "invalid_grant"}`)
	if got := client.CurrentToken(); got != "first" {
		t.Errorf("the token is %q", got)
	}
	if _, err := load(t, dir, text); err == nil || !strings.Contains(err.Error(), "holds JSON") {
		t.Errorf("got %v", err)
	}
}
