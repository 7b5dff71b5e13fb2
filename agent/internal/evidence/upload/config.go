package upload

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"net/url"
	"path"
	"slices"
	"strings"

	"github.com/minio/minio-go/v7/pkg/s3utils"

	"bodycam/internal/conffile"
)

// Config is the section [evidence.upload].
type Config struct {
	// The store's address, such as "https://s3.example.org". No proxy is used. Required.
	Endpoint string `toml:"endpoint"`
	// The region for which requests are signed. Default: the one that the store names.
	Region string `toml:"region"`
	// The bucket's name. Required.
	Bucket string `toml:"bucket"`
	// What the objects' names begin with, up to 512 bytes.
	Prefix string `toml:"prefix"`
	// The camera's access key. Credentials are never looked up elsewhere. Required.
	AccessKey string `toml:"access_key"`
	// The secret of `access_key`. Give this or `secret_key_file`.
	SecretKey string `toml:"secret_key"`
	// A file that holds `secret_key`.
	SecretKeyFile string `toml:"secret_key_file"`
	// The certificates that verify the store. Default: the system's.
	CAFile string `toml:"ca_file"`
	// Admits "http://".
	Insecure bool `toml:"insecure"`
	// "docked" uploads only on outside power. "emergency" also sends emergencies at once, and "always"
	// sends everything. Default: "docked".
	When string `toml:"when"`
}

// The values of When.
const (
	whenDocked    = "docked"
	whenEmergency = "emergency" // emergencies at once, the rest when docked
	whenAlways    = "always"
)

// Validate implements conffile.Document.
func (c *Config) Validate() error {
	var errs []error
	refuse := func(key, cause string) { errs = append(errs, conffile.Problem{Key: key, Cause: cause}) }
	switch u, err := url.Parse(c.Endpoint); {
	case err != nil || u.Hostname() == "" || (u.Scheme != "https" && u.Scheme != "http"):
		refuse("endpoint", `must be the store's address, such as "https://s3.example.org"`)
	case strings.Trim(u.Path, "/") != "" || u.RawQuery != "" || u.User != nil:
		refuse("endpoint", "takes only a scheme, a host and a port; bucket and access_key are keys of their own")
	case u.Scheme == "http" && !c.Insecure:
		refuse("endpoint", "http:// is not encrypted; use https://, or set insecure = true in this section")
	}
	if err := s3utils.CheckValidBucketName(c.Bucket); err != nil {
		refuse("bucket", strings.ToLower(err.Error()))
	}
	if len(c.Prefix) > 512 || slices.Contains(strings.Split(c.Prefix, "/"), "..") {
		refuse("prefix", `must be at most 512 bytes, without ".."`)
	}
	if c.AccessKey == "" {
		refuse("access_key", "is required; credentials are never looked up elsewhere")
	}
	if (c.SecretKey == "") == (c.SecretKeyFile == "") {
		refuse("secret_key", "give either secret_key or secret_key_file")
	}
	if !slices.Contains([]string{whenDocked, whenEmergency, whenAlways}, cmp.Or(c.When, whenDocked)) {
		refuse("when", `must be "docked", "emergency" or "always"`)
	}
	return errors.Join(errs...)
}

// Conditions are the facts that the upload policy depends on.
type Conditions struct {
	Docked bool
	Live   bool // a live stream needs the link
}

func (c *Config) allows(now Conditions, emergency bool) bool {
	return !now.Live && (now.Docked || c.When == whenAlways || (c.When == whenEmergency && emergency))
}

// object returns the key of a file in the bucket.
func (c *Config) object(name string) string {
	return strings.TrimPrefix(path.Join(c.Prefix, name), "/")
}

// storeName is what the ledger calls the bucket. It leaves out the endpoint, which
// may change while the bucket stays, and is a hash because exports show it.
func (c *Config) storeName() string {
	sum := sha256.Sum256([]byte(c.Bucket + "/" + c.object("")))
	return hex.EncodeToString(sum[:8])
}
