// The linker's --wrap (see wrap.go) sends some of OpenH264's internal calls to
// WRAP(name), from where REAL(name) goes on to the library. No wrapper looks into
// the library's data. Where the names do not match, as with a shared library,
// nothing is wrapped and the library works as it always does.
#pragma once

#include "bridge.h"

#define PASTE(prefix, name) prefix##name
#define WRAP(name) PASTE(__wrap_, name)
#define REAL(name) PASTE(__real_, name)
#define DECLARE_REAL __attribute__((weak))
