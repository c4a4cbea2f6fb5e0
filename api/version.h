/* The versions that the server reports. The versions that the server reports. Clients parse `version` to learn what
 * they may send, so it names the OpenBao release whose API Coffer speaks. Coffer's own, COFFER_VERSION, comes from
 * meson.build. */
#pragma once

#define OPENBAO_VERSION "2.7.2"
#define VERSION_LINE "Coffer v" COFFER_VERSION " (API of OpenBao v" OPENBAO_VERSION ")"
