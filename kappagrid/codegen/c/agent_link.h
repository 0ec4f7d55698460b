/* The two TCP connections to the plant: lines of JSON on one, and frames of samples on the other.
 *
 * Every wait sends our heartbeat and watches the plant's. When the plant is silent or gone,
 * or on Ctrl-C, a function here does not return: it calls `on_failure`, which must exit.
 */
#ifndef AGENT_LINK_H
#define AGENT_LINK_H

#include <stddef.h>

typedef struct {
    const char *host, *port;
    double wait, timeout;              /* seconds: before the run, and during it */
    void (*on_line)(const char *line); /* all but beats */
    void (*on_failure)(const char *reason);
} link_options;

/* Connects twice. `hello` is that line without its `frames` and its closing brace. */
void link_open(const link_options *options, const char *hello);
/* From now on the plant may be silent only for `timeout`. */
void link_run_begins(void);
void link_close(void);

/* A whole line, with its line feed. */
void link_send_line(const char *line);
/* Handles the lines that have come, and waits for one for up to this many seconds. */
void link_listen(double seconds);

/* `is_prompt` says that the frame will come at once, so that it is not worth sleeping. */
void link_receive_frame(unsigned char *frame, size_t size, int is_prompt);
void link_send_frame(const unsigned char *frame, size_t size);

#endif
