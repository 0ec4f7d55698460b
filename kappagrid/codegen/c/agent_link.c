#define _POSIX_C_SOURCE 200809L

#include "agent_link.h"

#include "agent_json.h"
#include "agent_settings.h"

#include <errno.h>
#include <fcntl.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sched.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

#define CONNECT_TIME 2.0
#define CLOSE_TIME 1.0
/* How long the agent busy-waits for a frame, with sched_yield, before it sleeps. */
#define SPIN_TIME 0.01
/* How often it looks for lines while frames keep coming. */
#define POLL_TIME 0.002

static link_options options;
static int control = -1, frames = -1;
static int has_answered, is_running, is_failing, silent_beats;
static double beat_at, polled_at;
static char received[1 << 20];
static size_t received_size;
static volatile sig_atomic_t stop_signal;

static double now(void)
{
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return (double)t.tv_sec + 1e-9 * (double)t.tv_nsec;
}

static void fail(const char *format, ...)
{
    char reason[600];
    va_list values;
    va_start(values, format);
    vsnprintf(reason, sizeof reason, format, values);
    va_end(values);
    is_failing = 1;
    options.on_failure(reason);
}

static void note_signal(int number)
{
    stop_signal = number;
}

static void catch_signals(void)
{
    struct sigaction action;
    memset(&action, 0, sizeof action);
    sigemptyset(&action.sa_mask);
    action.sa_handler = note_signal;
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    action.sa_handler = SIG_IGN;
    sigaction(SIGPIPE, &action, NULL);
}

static void check_signals(void)
{
    if (stop_signal && !is_failing)
        fail(stop_signal == SIGINT ? "interrupted" : "the agent was stopped by SIGTERM");
}

static int may_retry(void)
{
    return errno == EAGAIN || errno == EWOULDBLOCK || errno == EINTR;
}

static int is_ready(int sock, short event, double seconds)
{
    struct pollfd watched = {sock, event, 0};
    return poll(&watched, 1, (int)(1000 * seconds)) > 0;
}

/* A connection that has broken is noticed by its reader, who may still find the reason on it. */
static void send_all(int sock, const void *data, size_t size)
{
    const char *at = data;
    for (int stalls = 0; size > 0;) {
        const ssize_t sent = send(sock, at, size, 0);
        if (sent > 0) {
            at += sent;
            size -= (size_t)sent;
            stalls = 0;
        } else if (!may_retry()) {
            return;
        } else if (!is_ready(sock, POLLOUT, AGENT_HEARTBEAT)) {
            if (is_failing)
                return;
            check_signals();
            if (++stalls * AGENT_HEARTBEAT > options.timeout)
                fail("the plant has accepted no data for %g s", options.timeout);
        }
    }
}

void link_send_line(const char *line)
{
    if (control >= 0)
        send_all(control, line, strlen(line));
}

static void read_lines(void)
{
    const size_t room = sizeof received - received_size;
    const ssize_t got = recv(control, received + received_size, room, 0);
    if (got < 0 && may_retry())
        return;
    if (got <= 0)
        fail("the plant ended and gave no reason");
    silent_beats = 0;
    received_size += (size_t)got;
    char *line = received, *end;
    while ((end = memchr(line, '\n', received_size - (size_t)(line - received)))) {
        *end = 0;
        const char *kind = json_member(line, "kind");
        if (!kind)
            fail("what answers at %s:%s is no kappagrid plant; check --plant", options.host,
                 options.port);
        has_answered = 1;
        if (!json_is(kind, "beat"))
            options.on_line(line);
        line = end + 1;
    }
    received_size -= (size_t)(line - received);
    memmove(received, line, received_size);
    if (received_size == sizeof received)
        fail("the plant has sent a line that is too long");
}

/* Silence is counted in our own beats, so a pause of this process is not blamed on the plant. */
static void beat(void)
{
    const double patience = is_running ? options.timeout : options.wait;
    if (++silent_beats * AGENT_HEARTBEAT > patience)
        fail("the plant has been silent for %g s", patience);
    if (frames >= 0) /* Until then, this is the connection that will carry the frames. */
        link_send_line("{\"kind\":\"beat\"}\n");
    beat_at = now() + AGENT_HEARTBEAT;
}

void link_listen(double seconds)
{
    check_signals();
    if (is_ready(control, POLLIN, seconds < AGENT_HEARTBEAT ? seconds : AGENT_HEARTBEAT))
        read_lines();
    polled_at = now();
    if (polled_at >= beat_at)
        beat();
}

/* Returns the socket, or -1 with errno set. */
static int connect_to(const struct addrinfo *address)
{
    const int sock = socket(address->ai_family, address->ai_socktype, address->ai_protocol);
    int on = 1, error = 0;
    socklen_t size = sizeof error;
    if (sock < 0)
        return -1;
    fcntl(sock, F_SETFL, O_NONBLOCK);
    setsockopt(sock, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    if (connect(sock, address->ai_addr, address->ai_addrlen) < 0) {
        if (errno != EINPROGRESS)
            error = errno;
        else if (!is_ready(sock, POLLOUT, CONNECT_TIME))
            error = ETIMEDOUT;
        else
            getsockopt(sock, SOL_SOCKET, SO_ERROR, &error, &size);
    }
    if (!error)
        return sock;
    close(sock);
    errno = error;
    return -1;
}

static int dial(void)
{
    const double deadline = now() + options.wait;
    struct addrinfo wanted, *found;
    memset(&wanted, 0, sizeof wanted);
    wanted.ai_socktype = SOCK_STREAM;
    for (;;) {
        const int unknown = getaddrinfo(options.host, options.port, &wanted, &found);
        const char *problem = unknown ? gai_strerror(unknown) : "";
        int sock = -1;
        if (!unknown) {
            for (const struct addrinfo *a = found; a && sock < 0; a = a->ai_next)
                if ((sock = connect_to(a)) < 0)
                    problem = strerror(errno);
            freeaddrinfo(found);
        }
        if (sock >= 0)
            return sock;
        check_signals();
        if (now() > deadline)
            fail("after %g s the plant at %s:%s is still missing (%s); start it, or raise --wait",
                 options.wait, options.host, options.port, problem);
        poll(NULL, 0, 100);
    }
}

void link_open(const link_options *given, const char *hello)
{
    options = *given;
    catch_signals();
    control = dial();
    link_send_line(hello);
    link_send_line(",\"frames\":true}\n");
    beat_at = now() + AGENT_HEARTBEAT;
    while (!has_answered)
        link_listen(AGENT_HEARTBEAT);
    frames = control;
    control = -1;
    control = dial();
    link_send_line(hello);
    link_send_line("}\n");
}

void link_run_begins(void)
{
    is_running = 1;
}

/* The plant closes first. Otherwise its last beats would reset the connection, with what is still
 * on its way, and it would see the frames end before it has read the reason. */
void link_close(void)
{
    const double deadline = now() + CLOSE_TIME;
    char unread[4096];
    if (control < 0)
        return;
    shutdown(control, SHUT_WR);
    while (now() < deadline)
        if (is_ready(control, POLLIN, 0.05) && recv(control, unread, sizeof unread, 0) <= 0)
            break;
    close(control);
    if (frames >= 0)
        close(frames);
}

static void fail_on_frames(void)
{
    const double deadline = now() + CLOSE_TIME;
    while (now() < deadline) /* The plant may say why. */
        link_listen(AGENT_HEARTBEAT);
    fail("the fast link to the plant broke");
}

void link_receive_frame(unsigned char *frame, size_t size, int is_prompt)
{
    const double began = now();
    if (began > polled_at + POLL_TIME)
        link_listen(0);
    for (size_t done = 0; done < size;) {
        const ssize_t got = recv(frames, frame + done, size - done, 0);
        if (got > 0) {
            done += (size_t)got;
        } else if (got == 0 || !may_retry()) {
            fail_on_frames();
        } else if (is_prompt && now() < began + SPIN_TIME) {
            sched_yield();
        } else {
            struct pollfd both[2] = {{frames, POLLIN, 0}, {control, POLLIN, 0}};
            poll(both, 2, (int)(1000 * AGENT_HEARTBEAT));
            link_listen(0);
        }
    }
    if (!is_prompt) /* The plant sends commands while it rests. */
        link_listen(0);
}

void link_send_frame(const unsigned char *frame, size_t size)
{
    send_all(frames, frame, size);
}
