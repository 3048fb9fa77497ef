package emulator

import (
	"context"
	"errors"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/vpkiaas/vpki/shared/testtool"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eachRedis(t *testing.T, test func(*testing.T, *Redis, *redis.Client)) {
	for _, kind := range []string{"redis-server", "miniredis"} {
		t.Run(kind, func(t *testing.T) {
			server, err := StartRedis(t.Context(), kind == "miniredis")
			check(t, err)
			defer server.Close()
			if server.Kind() != kind {
				testtool.Missing(t, kind)
			}
			client := redis.NewClient(&redis.Options{Addr: server.Addr()})
			defer client.Close()
			test(t, server, client)
		})
	}
}

func TestRedisKeysExpireInRealTime(t *testing.T) {
	eachRedis(t, func(t *testing.T, _ *Redis, client *redis.Client) {
		ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
		defer cancel()
		before := time.Now().Unix()
		now, err := client.Eval(ctx, `
			redis.call('MSET', KEYS[1], 1, KEYS[2], 1)
			redis.call('PEXPIRE', KEYS[1], 100)
			redis.call('PEXPIRE', KEYS[2], 600000)
			return redis.call('TIME')[1]`, []string{"short", "long"}).Int64()
		if err != nil || now < before || now > time.Now().Unix() {
			t.Fatalf("TIME gave %d at %d: %v", now, before, err)
		}
		for ; !errors.Is(client.Get(ctx, "short").Err(), redis.Nil); time.Sleep(10 * time.Millisecond) {
			check(t, ctx.Err())
		}
		check(t, client.Get(ctx, "long").Err())
	})
}

func TestRedisScriptsAreAtomic(t *testing.T) {
	eachRedis(t, func(t *testing.T, _ *Redis, client *redis.Client) {
		var group sync.WaitGroup
		for range 8 {
			group.Go(func() {
				for range 20 {
					client.Eval(t.Context(), `return redis.call('SET', KEYS[1], (redis.call('GET', KEYS[1]) or 0) + 1)`, []string{"n"})
				}
			})
		}
		group.Wait()
		if n, err := client.Get(t.Context(), "n").Int(); n != 160 {
			t.Errorf("160 increments gave %d: %v", n, err)
		}
	})
}

func TestRedisComesBackEmptyAtTheSameAddress(t *testing.T) {
	eachRedis(t, func(t *testing.T, server *Redis, client *redis.Client) {
		ctx := t.Context()
		for name, lose := range map[string]func(context.Context) error{
			"flush": server.Flush, "restart": server.Restart,
			"stop": func(ctx context.Context) error {
				server.Stop()
				if conn, err := net.Dial("tcp", server.Addr()); err == nil {
					conn.Close()
					t.Error("a stopped server accepts connections")
				}
				return server.Restart(ctx)
			},
		} {
			check(t, client.Set(ctx, "k", 1, 0).Err())
			check(t, lose(ctx))
			if err := client.Get(ctx, "k").Err(); !errors.Is(err, redis.Nil) {
				t.Errorf("after a %s, reading a key gave %v", name, err)
			}
		}
		server.Close()
		if server.Restart(ctx) == nil {
			t.Error("a closed server restarted")
		}
	})
}

func TestALostRaceForAPortIsRetried(t *testing.T) {
	eachRedis(t, func(t *testing.T, first *Redis, _ *redis.Client) {
		second, attempts := &Redis{program: first.program}, 0
		defer second.Close()
		_, err := onFreePort(func(addr string) error {
			if attempts++; attempts == 1 {
				addr = first.Addr()
			}
			return second.start(t.Context(), addr)
		})
		if err != nil || attempts < 2 {
			t.Errorf("got %v after %d attempts", err, attempts)
		}
	})
}
