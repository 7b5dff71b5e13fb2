// Package network tests the built programs across lossy, narrow, broken and
// broadcast links, made of network namespaces. Its tests have the tag interop,
// or soak if they take a minute.
package network
