// The type of a job's end. Users know it as `Job.End`.

/**
 * How a job ended. A failure has an `error` if the job declares it. Otherwise it has a `ref`, under which the server's
 * log has the cause. A job is `interrupted` if its process stopped or died, and it could not be resumed.
 */
export type JobEnd<Result, Error> =
  | { readonly status: "done"; readonly result: Result }
  | { readonly status: "failed"; readonly error: Error; readonly ref?: undefined }
  | { readonly status: "failed"; readonly ref: string; readonly error?: undefined }
  | { readonly status: "cancelled" }
  | { readonly status: "interrupted" }
