# docker build -t parlbm . && docker run --rm parlbm
ARG BASE=debian:12-slim
FROM ${BASE}
WORKDIR /opt/parlbm
COPY . .
RUN run/setup && rm -rf /var/lib/apt/lists/* /root/.cache
ENV PATH=/opt/parlbm/.venv/bin:$PATH
CMD ["run/test"]
