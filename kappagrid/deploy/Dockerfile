FROM python:3.11-slim

ENV KAPPAGRID_CACHE=/var/cache/kappagrid \
    KAPPAGRID_HEALTH_FILE=/tmp/healthy \
    PYTHONUNBUFFERED=1

COPY . /src
RUN pip install --no-cache-dir --constraint /src/constraints.txt /src \
    && install -m 755 /src/kappagrid/deploy/role.sh /usr/local/bin/kappagrid-role \
    && rm -rf /src \
    && useradd --uid 10001 --user-group --create-home kappagrid \
    && install -d -o kappagrid -g kappagrid "$KAPPAGRID_CACHE"

USER 10001:10001
WORKDIR /home/kappagrid
RUN python -m kappagrid.deploy.precompile

HEALTHCHECK --interval=3s --timeout=5s --start-period=60s \
    CMD test -n "$(find "$KAPPAGRID_HEALTH_FILE" -newermt '-15 seconds')"
ENTRYPOINT ["kappagrid-role"]
