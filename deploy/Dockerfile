# From the checkout's root: docker build -f deploy/Dockerfile -t holdcast .
FROM python:3.11-slim
COPY requirements/base.txt /tmp/
RUN pip install --no-cache-dir --no-deps -r /tmp/base.txt
RUN --mount=target=/source pip install --no-cache-dir --no-deps /source
RUN useradd --system --create-home --home-dir /data holdcast

USER holdcast
ENV HOLDCAST_DATA_DIR=/data
VOLUME /data
EXPOSE 8000
ENTRYPOINT ["holdcast"]
CMD ["serve", "--host", "0.0.0.0"]
