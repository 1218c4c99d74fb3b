FROM rust:1-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked --package ringdns

FROM debian:bookworm-slim
RUN useradd --system --uid 7653 --user-group --home-dir /var/lib/ringdns ringdns \
    && install -d -o ringdns -g ringdns -m 700 /var/lib/ringdns
COPY --from=build /source/target/release/ringdns /usr/local/bin/ringdns
COPY LICENSE-APACHE LICENSE-MIT /usr/share/doc/ringdns/

USER 7653:7653
ENV RINGDNS_DATA=/var/lib/ringdns RINGDNS_DNS=[::]:5300
VOLUME /var/lib/ringdns
EXPOSE 5300/udp 5300/tcp 7653/udp
HEALTHCHECK CMD ["ringdns", "status"]
ENTRYPOINT ["ringdns"]
CMD ["serve"]
