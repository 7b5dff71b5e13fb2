package upload

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"sync/atomic"
	"time"

	"github.com/minio/minio-go/v7"

	"bodycam/internal/tlsfault"
)

// maxSkew is how far S3 lets the time of a request be from its own.
const maxSkew = 15 * time.Minute

// errUnconfirmed follows an answer that repeating the request will hardly change.
var errUnconfirmed = errors.New("the store did not confirm the checksum")

const adviceOnUnconfirmed = "it must answer with x-amz-checksum-sha256, or with the MD5 as ETag: " +
	"upgrade the store, or turn off its encryption with managed keys (SSE-KMS) for this bucket"

var adviceByCode = map[string]string{
	"RequestTimeTooSkewed":  "the camera's clock is wrong, or the store's; set it",
	"InvalidAccessKeyId":    "the store does not know access_key",
	"SignatureDoesNotMatch": "the secret key is not that of access_key, or a proxy alters the request",
	"NoSuchBucket":          "the store has no bucket of that name; check bucket",
	"PermanentRedirect":     "the bucket is served elsewhere; check endpoint and region",
	// Ceph's own, which come without a message.
	"QuotaExceeded": "the bucket or its owner has reached its quota; raise that",
	"UserSuspended": "the store has suspended the user of access_key, or the bucket's owner",
	// Amazon's answer to a request signed for another region.
	"AuthorizationHeaderMalformed": "check region",
}

// headerWatch is a transport that notes what the client library drops from an answer.
type headerWatch struct {
	*http.Transport
	skew     atomic.Int64            // of our clock from the store's: a time.Duration, never negative
	redirect atomic.Pointer[url.URL] // of the last answer, or nil
}

func (w *headerWatch) RoundTrip(req *http.Request) (*http.Response, error) {
	resp, err := w.Transport.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	if date, err := http.ParseTime(resp.Header.Get("Date")); err == nil {
		w.skew.Store(int64(time.Since(date).Abs()))
	}
	location, _ := resp.Location() // Most answers have none.
	w.redirect.Store(location)
	return resp, nil
}

var (
	regionName     = regexp.MustCompile(`^[\w-]{1,64}$`) // It may become part of a host name.
	regionInAnswer = regexp.MustCompile(`expecting '([\w-]+)'`)
)

// otherRegion returns the region that a refusal names, unless that is the one in use.
func (b *bucket) otherRegion(err error) string {
	answer := minio.ToErrorResponse(err)
	region := answer.Region
	if m := regionInAnswer.FindStringSubmatch(answer.Message); m != nil {
		region = cmp.Or(region, m[1])
	}
	if region == b.options.Region || !regionName.MatchString(region) {
		return ""
	}
	return region
}

// advice says what to change after a failed request, or is empty.
func (b *bucket) advice(err error) string {
	answer := minio.ToErrorResponse(err)
	skew := time.Duration(b.transport.skew.Load())
	redirect := b.transport.redirect.Load()
	switch {
	case answer.StatusCode == 0:
		return tlsfault.AtClient(err)
	case answer.StatusCode == http.StatusForbidden && skew > maxSkew:
		return fmt.Sprintf("the camera's clock is %s from the store's, which allows %s; set the clock", skew.Round(time.Minute), maxSkew)
	case answer.StatusCode != http.StatusForbidden && b.otherRegion(err) != "":
		return fmt.Sprintf("the bucket is in region %q; set region to that, or leave it out", b.otherRegion(err))
	case redirect != nil:
		// Ceph names the other region's gateway, and not the region. Evidence goes
		// only where the configuration says, so this is not followed.
		return fmt.Sprintf("the bucket may be in another region, at %.200q; if that is your store, set endpoint to it", redirect.Scheme+"://"+redirect.Host)
	}
	return adviceByCode[answer.Code]
}

// Fault is a failed request whose cause is known.
type Fault struct {
	Err    error
	Advice string
}

func (f Fault) Error() string { return fmt.Sprintf("%s (%v)", f.Advice, f.Err) }
func (f Fault) Unwrap() error { return f.Err }

func (b *bucket) explain(err error) error {
	advice := b.advice(err)
	if advice == "" && minio.ToErrorResponse(err).Code == minio.AccessDenied { // Probe expects that, so a PUT got it.
		advice = "access_key may not put objects there; allow s3:PutObject in the bucket's policy, and check prefix"
	}
	if advice != "" {
		return Fault{err, advice}
	}
	return err
}

// Probe asks the store about the bucket and writes nothing. Denied says that
// the store answered but would not tell, as it does for write-only credentials.
func Probe(ctx context.Context, cfg *Config) (denied bool, err error) {
	b, err := connect(cfg, "")
	if err != nil {
		return false, err
	}
	defer b.close()
	err = b.inRegion(func() error { return b.look(ctx, cfg.object("doctor")) })
	switch {
	case err == nil:
		return false, nil
	case minio.ToErrorResponse(err).StatusCode == http.StatusForbidden && b.advice(err) == "":
		return true, nil
	}
	return false, b.explain(err)
}

// look returns nil if the bucket is there. The answer to HEAD has no body and so no
// error code; after a refusal, a GET of key, which need not exist, fetches one.
func (b *bucket) look(ctx context.Context, key string) error {
	exists, err := b.client.BucketExists(ctx, b.name)
	switch {
	case err == nil && !exists:
		return Fault{fmt.Errorf("the store has no bucket %q", b.name), "check bucket, or create it"}
	case minio.ToErrorResponse(err).StatusCode == 0:
		return err
	}
	body, _, _, detailed := b.client.GetObject(ctx, b.name, key, minio.GetObjectOptions{})
	if detailed == nil {
		return body.Close()
	}
	if adviceByCode[minio.ToErrorResponse(detailed).Code] != "" || b.otherRegion(detailed) != "" {
		return detailed
	}
	return err
}
