/* The command line and the token. Whatever is wrong with them ends the program with exit code 2. */
#ifndef AGENT_OPTIONS_H
#define AGENT_OPTIONS_H

#include "agent_link.h"

enum { LONGEST_TOKEN = 4096 };

void options_read(int argc, char **argv, link_options *options);
const char *options_token(void);

#endif
