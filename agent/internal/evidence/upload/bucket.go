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
	"github.com/minio/minio-go/v7/pkg/s3utils"

	"bodycam/internal/conffile"
)

// putTimeout lets a segment through a link of 100 kbit/s.
const putTimeout = 10 * time.Minute

// bucket is a connection to the store.
type bucket struct {
	name      string
	host      string
	options   minio.Options
	anyRegion bool // none is configured, so the store's word counts
	client    *minio.Core
	transport *headerWatch
}

// connect reads the configured files; it sends nothing yet. The region is that which
// an earlier connection found, or empty.
func connect(cfg *Config, region string) (*bucket, error) {
	secret := cfg.SecretKey
	if cfg.SecretKeyFile != "" {
		var err error
		secret, err = conffile.ReadToken(cfg.SecretKeyFile)
		if err != nil {
			return nil, fmt.Errorf("secret_key_file: %w", err)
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
	b := &bucket{name: cfg.Bucket, host: endpoint.Host, anyRegion: cfg.Region == "", transport: &headerWatch{Transport: transport}}
	b.options = minio.Options{
		Creds:      credentials.NewStaticV4(cfg.AccessKey, secret, ""),
		Secure:     endpoint.Scheme == "https",
		Transport:  b.transport,
		MaxRetries: 1, // the Uploader retries, after looking at what is most urgent
	}
	return b, b.signFor(cmp.Or(cfg.Region, region, s3utils.GetRegionFromURL(*endpoint), "us-east-1"))
}

func (b *bucket) signFor(region string) error {
	b.options.Region = region
	client, err := minio.NewCore(b.host, &b.options)
	if err == nil {
		b.client = client
	}
	return err
}

// inRegion makes a request, and once more if the store names another region. Asking
// for the bucket's location instead would need a right that a camera should not have.
func (b *bucket) inRegion(request func() error) error {
	err := request()
	region := b.otherRegion(err)
	if region == "" || !b.anyRegion {
		return err
	}
	if err := b.signFor(region); err != nil {
		return err
	}
	return request()
}

func (b *bucket) close() { b.transport.CloseIdleConnections() }

// refusal is a failure that the store answered with, and not one of the link.
type refusal struct{ error }

func (r refusal) Unwrap() error { return r.error }

// put succeeds only if the store answers with the checksum of data: its SHA-256
// or, from a store that does not give one, its MD5 as the ETag. It needs no
// right to read or list, which a camera that can be stolen should not have.
func (b *bucket) put(ctx context.Context, key string, data []byte) error {
	ctx, cancel := context.WithTimeout(ctx, putTimeout)
	defer cancel()
	weak, strong := md5.Sum(data), sha256.Sum256(data)
	checksum := base64.StdEncoding.EncodeToString(strong[:])
	var info minio.UploadInfo
	err := b.inRegion(func() (err error) {
		info, err = b.client.PutObject(ctx, b.name, key, bytes.NewReader(data), int64(len(data)),
			base64.StdEncoding.EncodeToString(weak[:]), hex.EncodeToString(strong[:]),
			minio.PutObjectOptions{
				DisableContentSha256: true, // it is given above, so needs no chunked signing
				UserMetadata:         map[string]string{"X-Amz-Checksum-Sha256": checksum},
			})
		return err
	})
	switch {
	case minio.ToErrorResponse(err).StatusCode != 0:
		return refusal{fmt.Errorf("put %s: %w", key, b.explain(err))}
	case err != nil:
		return fmt.Errorf("put %s: %w", key, b.explain(err))
	case info.ChecksumSHA256 == checksum:
	case info.ChecksumSHA256 == "" && strings.EqualFold(info.ETag, hex.EncodeToString(weak[:])):
	default:
		return refusal{fmt.Errorf("put %s: %w (ETag %q, SHA-256 %q); %s", key, errUnconfirmed, info.ETag, info.ChecksumSHA256, adviceOnUnconfirmed)}
	}
	return nil
}
