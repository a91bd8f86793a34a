FROM python:3.11-slim-bookworm

# The mpich wheel brings mpiexec and the MPI library, so no system package is needed.
COPY pyproject.toml setup.py README.md /src/
COPY kernel_build /src/kernel_build
COPY distsp /src/distsp
COPY jobs /opt/distsp/jobs
RUN python -m venv /opt/distsp/venv \
    && /opt/distsp/venv/bin/pip install --no-cache-dir "/src[mpich]" \
    && rm -r /src \
    && useradd --create-home --uid 1000 solver

ENV PATH=/opt/distsp/venv/bin:$PATH
USER 1000
WORKDIR /home/solver
CMD ["mpiexec", "-n", "2", "python", "-m", "distsp", "/opt/distsp/jobs/aircond-10k.toml"]
