# From the top of the source tree:
#
#     docker build -f packaging/docker/Dockerfile -t coffer .

FROM debian:12-slim AS build
WORKDIR /src
COPY scripts/install-deps scripts/
RUN scripts/install-deps --package
COPY . .
RUN packaging/build-deb

FROM debian:12-slim
# The package's own configuration goes, and above all the TLS key that every copy of the image would share.
RUN --mount=from=build,source=/src/build-deb,target=/built \
    useradd --uid 1000 --user-group --home-dir /var/lib/coffer --shell /usr/sbin/nologin coffer && \
    apt-get update -q && \
    apt-get install -q -y --no-install-recommends systemd-standalone-sysusers /built/coffer_*.deb && \
    rm -rf /etc/coffer/* /var/lib/apt/lists/* && \
    ln -s coffer /usr/bin/bao
COPY --chmod=755 packaging/docker/entrypoint /usr/local/bin/coffer-entrypoint

# By number, so that Kubernetes can tell that it is not root.
USER 1000:1000
EXPOSE 8200 8201
ENTRYPOINT ["coffer-entrypoint"]
