# NOT BUILT OR RUN by this project's tests. It uses the installer, which they do run.
# From the project's root: docker build -f deploy/Dockerfile -t rampmeter .
FROM python:3.11-slim AS bundle
COPY . /source
RUN PYTHON=python3 /source/deploy/install.sh --bundle /bundle

FROM python:3.11-slim
RUN --mount=from=bundle,source=/bundle,target=/bundle \
    PYTHON=python3 /bundle/install.sh \
    && install -d -o rampmeter -g rampmeter -m 750 /var/lib/rampmeter
USER rampmeter
ENV STATE_DIRECTORY=/var/lib/rampmeter
VOLUME /var/lib/rampmeter
ENTRYPOINT ["rampmeter"]
CMD ["run", "/etc/rampmeter/site.toml"]
