FROM python:3.11-slim
COPY pyproject.toml README.md /source/
COPY fastcred /source/fastcred
COPY kernels /source/kernels
RUN pip install --no-cache-dir /source
ENV FASTCRED_CACHE_DIR=/opt/fastcred
ENTRYPOINT ["fastcred"]
RUN fastcred warm --portable
