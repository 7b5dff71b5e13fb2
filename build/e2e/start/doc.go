// Package start follows the manual's walk-throughs. It takes the commands from the pages
// themselves, and runs them on the Debian package in a scratch copy of this system.
//
// The tests need root and the tag interop. BODYCAM_DEB may name a package from "make dist".
package start
