//go:build interop

package evidence_test

import (
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"bodycam/build/internal/rig"
)

// The gateways of the cluster, on the loopback of the test's own network.
const (
	plainGateway  = "127.0.0.1:7480"
	secureGateway = "127.0.0.1:7443"
	aheadGateway  = "127.0.0.1:7481" // Its clock is two hours fast.
	otherGateway  = "127.0.0.1:7482" // of otherRegion; it does not run

	homeRegion  = "eu-north-1"
	otherRegion = "eu-west-1"
)

const cephConf = `[global]
fsid = 0b0d1ca0-0000-4000-8000-000000000001
mon_host = v2:127.0.0.1:3300
public_addr = 127.0.0.1
auth_cluster_required = none
auth_service_required = none
auth_client_required = none
ms_mon_client_mode = crc
run_dir = DIR
crash_dir = DIR
mon_data = DIR/mon
osd_data = DIR/osd
rgw_data = DIR
log_file =
mon_cluster_log_to_file = false
mon_data_avail_crit = 0
osd_objectstore = memstore
osd_crush_chooseleaf_type = 0
osd_pool_default_size = 1
osd_pool_default_pg_num = 1
osd_pool_default_pgp_num = 1
paxos_propose_interval = 0.05
`

// cluster is Ceph on one node, with its objects in memory. The user "office" owns
// the buckets. Each user's access key is its name, and its secret NAME-secret.
type cluster struct {
	office *minio.Client
	caFile string
}

func startCluster(t *testing.T) cluster {
	dir := t.TempDir()
	t.Setenv("CEPH_CONF", rig.WriteFile(t, dir, "ceph.conf", strings.ReplaceAll(cephConf, "DIR", dir)))
	rig.Run(t, "ceph-mon", "--mkfs", "-i", "a")
	rig.Start(t, "monitor", exec.Command("ceph-mon", "-f", "-i", "a"))
	rig.Run(t, "ceph", "--connect-timeout", "60", "osd", "create")
	must(t, os.Mkdir(filepath.Join(dir, "osd"), 0o700))
	rig.Run(t, "ceph-osd", "--mkfs", "-i", "0")
	rig.Start(t, "storage", exec.Command("ceph-osd", "-f", "-i", "0"))

	admin(t, "realm create --rgw-realm=agency --default")
	admin(t, "zonegroup create --rgw-zonegroup=%s --endpoints=http://%s --master --default", homeRegion, plainGateway)
	admin(t, "zone create --rgw-zonegroup=%s --rgw-zone=north --master --default", homeRegion)
	admin(t, "zonegroup create --rgw-zonegroup=%s --endpoints=http://%s", otherRegion, otherGateway)
	admin(t, "zone create --rgw-zonegroup=%s --rgw-zone=west --master", otherRegion)
	admin(t, "period update --commit")
	for _, user := range []string{"office", "camera", "suspended"} {
		admin(t, "user create --uid=%s --display-name=%[1]s --access-key=%[1]s --secret=%[1]s-secret", user)
	}
	admin(t, "user suspend --uid=suspended")

	cert, key := rig.Certificate(t, "127.0.0.1")
	frontends := fmt.Sprintf("beast endpoint=%s ssl_endpoint=%s ssl_certificate=%s ssl_private_key=%s", plainGateway, secureGateway, cert, key)
	rig.Start(t, "gateway", exec.Command("radosgw", "-f", "--rgw-frontends", frontends))
	rig.Start(t, "fast gateway", exec.Command("faketime", "-f", "+2h", "radosgw", "-f", "-n", "client.fast", "--rgw-frontends", "beast endpoint="+aheadGateway))
	for _, address := range []string{plainGateway, secureGateway, aheadGateway} {
		rig.Eventually(t, "the gateway at "+address, func() bool {
			conn, err := net.Dial("tcp", address)
			return err == nil && conn.Close() == nil
		})
	}
	return cluster{clientOf(t, "office"), cert}
}

func clientOf(t *testing.T, user string) *minio.Client {
	client, err := minio.New(plainGateway, &minio.Options{Creds: credentials.NewStaticV4(user, user+"-secret", ""), Region: homeRegion})
	must(t, err)
	return client
}

func admin(t *testing.T, format string, args ...any) string {
	t.Helper()
	return rig.Run(t, "radosgw-admin", strings.Fields(fmt.Sprintf(format, args...))...)
}

// rule is a statement of a bucket's policy.
type rule struct{ effect, user, action string }

// On Ceph an object belongs to whoever put it. So without the last two rules the camera
// can read what it has uploaded, and the bucket's owner cannot.
var policy = []rule{
	{"Allow", "camera", "s3:PutObject"},
	{"Deny", "camera", "s3:GetObject"},
	{"Allow", "office", "s3:GetObject"},
}

func (c cluster) setPolicy(t *testing.T, bucket string, rules []rule) {
	t.Helper()
	var statements []string
	for _, r := range rules {
		statements = append(statements, fmt.Sprintf(`{"Effect": %q, "Principal": {"AWS": ["arn:aws:iam:::user/%s"]}, "Action": %q, "Resource": "arn:aws:s3:::%s/*"}`,
			r.effect, r.user, r.action, bucket))
	}
	must(t, c.office.SetBucketPolicy(t.Context(), bucket, `{"Version": "2012-10-17", "Statement": [`+strings.Join(statements, ",")+"]}"))
}

func (c cluster) makeBucket(t *testing.T, name string, options minio.MakeBucketOptions) {
	t.Helper()
	must(t, c.office.MakeBucket(t.Context(), name, options))
	c.setPolicy(t, name, policy)
}

// moveToOtherRegion edits the bucket's record, which spares a second site.
func moveToOtherRegion(t *testing.T, bucket string) {
	id := func(command, name string) string {
		var found struct{ ID string }
		must(t, json.Unmarshal([]byte(admin(t, command, name)), &found))
		return found.ID
	}
	const region = "zonegroup get --rgw-zonegroup=%s"
	key := "bucket.instance:" + bucket + ":" + id("bucket stats --bucket=%s", bucket)
	moved := strings.ReplaceAll(admin(t, "metadata get %s", key), id(region, homeRegion), id(region, otherRegion))
	admin(t, "metadata put %s --infile=%s", key, rig.WriteFile(t, t.TempDir(), "bucket.json", moved))
}

// download copies the one camera's folder below prefix.
func (c cluster) download(t *testing.T, bucket, prefix string) string {
	dir := t.TempDir()
	for object := range c.office.ListObjects(t.Context(), bucket, minio.ListObjectsOptions{Prefix: prefix, Recursive: true}) {
		must(t, object.Err)
		_, name, _ := strings.Cut(strings.TrimPrefix(object.Key, prefix), "/")
		must(t, c.office.FGetObject(t.Context(), bucket, object.Key, filepath.Join(dir, name), minio.GetObjectOptions{}))
	}
	return dir
}
