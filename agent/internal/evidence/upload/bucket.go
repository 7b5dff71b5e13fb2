package upload

import (
	"bytes"
	"cmp"
	"context"
	"crypto/md5"
	"crypto/sha256"
	"crypto/tls"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"bodycam/internal/conffile"
)

// putTimeout lets a segment through a link of 100 kbit/s.
const putTimeout = 10 * time.Minute

// bucket is a connection to the store.
type bucket struct {
	name      string
	client    *minio.Core
	transport *http.Transport
}

// connect reads the configured files; it sends nothing yet.
func connect(cfg *Config) (*bucket, error) {
	secret := cfg.SecretKey
	if cfg.SecretKeyFile != "" {
		data, err := conffile.ReadText(cfg.SecretKeyFile)
		if err != nil {
			return nil, fmt.Errorf("secret_key_file: %w", err)
		}
		if secret = strings.TrimSpace(string(data)); secret == "" {
			return nil, fmt.Errorf("secret_key_file: %s is empty", cfg.SecretKeyFile)
		}
	}
	roots, err := conffile.ReadRoots(cfg.CAFile)
	if err != nil {
		return nil, fmt.Errorf("ca_file: %w", err)
	}
	transport := &http.Transport{
		DialContext:           (&net.Dialer{Timeout: 30 * time.Second}).DialContext,
		TLSClientConfig:       &tls.Config{RootCAs: roots},
		TLSHandshakeTimeout:   30 * time.Second,
		ResponseHeaderTimeout: 2 * time.Minute,
	}
	endpoint, err := url.Parse(cfg.Endpoint)
	if err != nil {
		return nil, err
	}
	client, err := minio.NewCore(endpoint.Host, &minio.Options{
		Creds:      credentials.NewStaticV4(cfg.AccessKey, secret, ""),
		Secure:     endpoint.Scheme == "https",
		Region:     cmp.Or(cfg.Region, "us-east-1"),
		Transport:  transport,
		MaxRetries: 1, // the Uploader retries, after looking at what is most urgent
	})
	if err != nil {
		return nil, err
	}
	return &bucket{name: cfg.Bucket, client: client, transport: transport}, nil
}

func (b *bucket) close() { b.transport.CloseIdleConnections() }

// refusal is a failure that the store answered with, and not one of the link.
type refusal struct{ error }

// put succeeds only if the store answers with the checksum of data: its SHA-256
// or, from a store that does not give one, its MD5 as the ETag. It needs no
// right to read or list, which a camera that can be stolen should not have.
func (b *bucket) put(ctx context.Context, key string, data []byte) error {
	ctx, cancel := context.WithTimeout(ctx, putTimeout)
	defer cancel()
	weak, strong := md5.Sum(data), sha256.Sum256(data)
	checksum := base64.StdEncoding.EncodeToString(strong[:])
	info, err := b.client.PutObject(ctx, b.name, key, bytes.NewReader(data), int64(len(data)),
		base64.StdEncoding.EncodeToString(weak[:]), hex.EncodeToString(strong[:]),
		minio.PutObjectOptions{
			DisableContentSha256: true, // it is given above, so needs no chunked signing
			UserMetadata:         map[string]string{"X-Amz-Checksum-Sha256": checksum},
		})
	switch {
	case minio.ToErrorResponse(err).StatusCode != 0:
		return refusal{fmt.Errorf("put %s: %w", key, err)}
	case err != nil:
		return fmt.Errorf("put %s: %w", key, err)
	case info.ChecksumSHA256 == checksum:
	case info.ChecksumSHA256 == "" && strings.EqualFold(info.ETag, hex.EncodeToString(weak[:])):
	default:
		return refusal{fmt.Errorf("put %s: the store did not confirm the checksum (ETag %q, SHA-256 %q)", key, info.ETag, info.ChecksumSHA256)}
	}
	return nil
}

// Probe asks the store about the bucket and writes nothing. Denied says that
// the store answered but would not tell, as it does for write-only credentials.
func Probe(ctx context.Context, cfg *Config) (denied bool, err error) {
	b, err := connect(cfg)
	if err != nil {
		return false, err
	}
	defer b.close()
	exists, err := b.client.BucketExists(ctx, b.name)
	if minio.ToErrorResponse(err).StatusCode == http.StatusForbidden {
		return true, nil
	}
	if err == nil && !exists {
		err = fmt.Errorf("the store has no bucket %q", b.name)
	}
	return false, err
}
