# A fit on the Dask operator. It needs the Secrets lcn-storage and lcn-tls: see docs/clusters.md.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: lcn-fit
spec:
  job:
    spec:
      # Repeating the command resumes the run, so a restart loses only the sweeps since the last checkpoint.
      restartPolicy: OnFailure
      # A mistaken command restarts too. This ends it, and frees the workers, after a week.
      activeDeadlineSeconds: 604800
      terminationGracePeriodSeconds: 60
      automountServiceAccountToken: false
      securityContext: &user
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      volumes: &volumes
        - {name: scratch, emptyDir: {}}
        - {name: tls, secret: {secretName: lcn-tls}}
      containers:
        - name: driver
          # CHANGE 1: the image that you built from the Dockerfile.
          image: &image registry.example.com/lcn-dist:0.3.0
          # CHANGE 2: the fit. Pods share no folder, so the graph and the run are URLs.
          args:
            - lcn
            - fit
            - s3://my-bucket/graph.zarr
            - --out=s3://my-bucket/run.zarr
            - --scheduler=$(DASK_SCHEDULER_ADDRESS)
          env: &address
            # The operator would set a tcp:// address.
            - {name: DASK_SCHEDULER_ADDRESS, value: "tls://lcn-fit-scheduler:8786"}
          envFrom: &settings
            - configMapRef: {name: lcn-dask}
            - secretRef: {name: lcn-storage}
          resources: &small
            requests: {cpu: "1", memory: 2Gi}
            limits: {cpu: "1", memory: 2Gi}
          securityContext: &confined
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts: &mounts
            - {name: scratch, mountPath: /tmp}
            - {name: tls, mountPath: /etc/lcn-tls, readOnly: true}
  cluster:
    spec:
      worker:
        # CHANGE 3: the number of workers, and their resources below. Dask reads the limits by itself.
        replicas: 4
        spec:
          automountServiceAccountToken: false
          securityContext: *user
          volumes: *volumes
          containers:
            - name: worker
              image: *image
              args: [dask, worker, --name=$(DASK_WORKER_NAME), --no-dashboard, "--dashboard-address=127.0.0.1:0"]
              env: *address
              envFrom: *settings
              resources:
                requests: {cpu: "8", memory: 32Gi}
                limits: {cpu: "8", memory: 32Gi}
              securityContext: *confined
              volumeMounts: *mounts
      scheduler:
        spec:
          automountServiceAccountToken: false
          securityContext: *user
          volumes: *volumes
          containers:
            - name: scheduler
              image: *image
              args: [dask, scheduler, "--host=tls://$(POD_IP)", --no-dashboard, "--dashboard-address=127.0.0.1:0"]
              env:
                - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
              envFrom:
                - configMapRef: {name: lcn-dask}
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
              resources: *small
              securityContext: *confined
              volumeMounts: *mounts
        service:
          type: ClusterIP
          selector: {dask.org/cluster-name: lcn-fit, dask.org/component: scheduler}
          ports:
            - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
---
# A scheduler runs the code of whoever connects, so admit only the holders of the key in lcn-tls.
apiVersion: v1
kind: ConfigMap
metadata:
  name: lcn-dask
data:
  DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION: "True"
  DASK_DISTRIBUTED__COMM__TLS__CA_FILE: /etc/lcn-tls/tls.crt
  DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT: /etc/lcn-tls/tls.crt
  DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY: /etc/lcn-tls/tls.key
  DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT: /etc/lcn-tls/tls.crt
  DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__KEY: /etc/lcn-tls/tls.key
  DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT: /etc/lcn-tls/tls.crt
  DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY: /etc/lcn-tls/tls.key
  # The operator starts all pods at once, so the others wait for the scheduler.
  DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT: 120s
---
# Only this job's pods reach one another, where the cluster's network plugin enforces policies.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: lcn-fit
spec:
  podSelector:
    matchLabels: {dask.org/cluster-name: lcn-fit}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {dask.org/cluster-name: lcn-fit}
