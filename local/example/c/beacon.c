// Signs a CAM ten times a second through a vehicle's socket, and verifies it as
// a neighbour would.
//
//     cc -o beacon beacon.c -lcurl
//     ./beacon car.sock 20
#define _POSIX_C_SOURCE 200809L
#include <curl/curl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

// A message has at most 16 KiB, and a verdict holds its payload in base64.
struct reply {
  size_t size;
  char data[32768];
};

static size_t collect(char *part, size_t one, size_t size, void *to) {
  struct reply *reply = to;
  if (one * size >= sizeof reply->data - reply->size) return 0;
  memcpy(reply->data + reply->size, part, one * size);
  reply->size += one * size;
  reply->data[reply->size] = 0;
  return one * size;
}

// post returns 1 for status 200. The one handle keeps the connection open.
static int post(CURL *curl, const char *url, const char *body, size_t size, struct reply *reply) {
  long status = 0;
  reply->size = 0;
  curl_easy_setopt(curl, CURLOPT_URL, url);
  curl_easy_setopt(curl, CURLOPT_POSTFIELDS, body);
  curl_easy_setopt(curl, CURLOPT_POSTFIELDSIZE, (long)size);
  curl_easy_setopt(curl, CURLOPT_WRITEDATA, reply);
  CURLcode failure = curl_easy_perform(curl);
  curl_easy_getinfo(curl, CURLINFO_RESPONSE_CODE, &status);
  if (failure || status != 200) fprintf(stderr, "%s: %s\n", url, failure ? curl_easy_strerror(failure) : reply->data);
  return !failure && status == 200;
}

int main(int argc, char **argv) {
  static struct reply message, verdict;
  CURL *curl = curl_easy_init();
  if (argc != 3 || !curl) {
    fprintf(stderr, "usage: beacon SOCKET COUNT\n");
    return 2;
  }
  curl_easy_setopt(curl, CURLOPT_UNIX_SOCKET_PATH, argv[1]);
  curl_easy_setopt(curl, CURLOPT_NOPROXY, "*");
  curl_easy_setopt(curl, CURLOPT_TIMEOUT, 5L);
  curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, collect);

  struct timespec next;
  clock_gettime(CLOCK_MONOTONIC, &next);
  for (int i = 0; i < atoi(argv[2]); i++) {
    char cam[32]; // Your stack's encoded CAM goes here.
    int size = snprintf(cam, sizeof cam, "CAM %d", i);
    if (!post(curl, "http://car/v1/sign?psid=36", cam, (size_t)size, &message)) return 1;
    // Here the radio would send message.data. What it hears goes to /v1/verify.
    if (!post(curl, "http://car/v1/verify", message.data, message.size, &verdict)) return 1;
    if (!strstr(verdict.data, "\"valid\":true")) {
      fputs(verdict.data, stderr);
      return 1;
    }
    printf("%s: %zu bytes, valid\n", cam, message.size);

    next.tv_nsec += 100000000;
    next.tv_sec += next.tv_nsec / 1000000000;
    next.tv_nsec %= 1000000000;
    clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &next, NULL);
  }
  curl_easy_cleanup(curl);
  return 0;
}
