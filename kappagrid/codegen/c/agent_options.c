#include "agent_options.h"

#include "agent_settings.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const char help[] =
    "Usage: %s [--plant HOST:PORT] [--wait SECONDS] [--timeout SECONDS]\n\n"
    "The agent of the inverter %s. Set KAPPAGRID_TOKEN to the plant's token.\n\n"
    "  --plant HOST:PORT  Where the plant listens. Default: 127.0.0.1:7600\n"
    "  --wait SECONDS     How long to wait for the plant to start. Default: 60\n"
    "  --timeout SECONDS  How long it may then be silent. Default: 10\n";

static void refuse(const char *format, ...)
{
    va_list values;
    va_start(values, format);
    fputs("error: ", stderr);
    vfprintf(stderr, format, values);
    fputs("\n", stderr);
    va_end(values);
    exit(2);
}

static double seconds(const char *flag, const char *text)
{
    char *end;
    const double value = strtod(text, &end);
    if (*end || !(value >= 0.5 && value <= 1e6))
        refuse("%s: write a number of seconds from 0.5 to 1000000, not '%s'", flag, text);
    return value;
}

/* It cuts the text in two. */
static void read_address(char *text, link_options *options)
{
    char *colon = strrchr(text, ':'), *port = colon ? colon + 1 : text;
    const long number = strtol(port, NULL, 10);
    if (port[strspn(port, "0123456789")] || number < 1 || number > 65535)
        refuse("--plant: write HOST:PORT, such as 127.0.0.1:7600, not '%s'", text);
    options->port = port;
    if (colon) {
        *colon = 0;
        text += *text == '[';
        text[strcspn(text, "]")] = 0;
        options->host = *text ? text : options->host;
    }
}

void options_read(int argc, char **argv, link_options *options)
{
    options->host = "127.0.0.1";
    options->port = "7600";
    options->wait = 60;
    options->timeout = 10;
    for (int n = 1; n < argc; n++) {
        char *flag = argv[n], *value = strchr(flag, '=');
        if (value)
            *value++ = 0;
        if (!strcmp(flag, "--help") || !strcmp(flag, "-h")) {
            printf(help, argv[0], AGENT_INVERTER);
            exit(0);
        }
        if (!strcmp(flag, "--broker") || !strcmp(flag, "--run"))
            refuse("the plant speaks MQTT for this agent; give %s only to the other roles", flag);
        if (strcmp(flag, "--plant") && strcmp(flag, "--wait") && strcmp(flag, "--timeout"))
            refuse("there is no option '%s'; the scenario and the inverter are built in, and the "
                   "options are --plant, --wait and --timeout", flag);
        if (!value && !(value = argv[++n]))
            refuse("%s needs a value; see --help", flag);
        if (!strcmp(flag, "--plant"))
            read_address(value, options);
        else if (!strcmp(flag, "--wait"))
            options->wait = seconds(flag, value);
        else
            options->timeout = seconds(flag, value);
    }
}

const char *options_token(void)
{
    const char *token = getenv("KAPPAGRID_TOKEN");
    if (!token || !*token)
        refuse("the link between plant and agents needs a token; "
               "set KAPPAGRID_TOKEN to the same secret for both");
    else if (strlen(token) > LONGEST_TOKEN)
        refuse("KAPPAGRID_TOKEN is too long; use at most %d bytes", LONGEST_TOKEN);
    return token;
}
