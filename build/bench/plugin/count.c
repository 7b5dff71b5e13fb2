// A plugin for qemu-aarch64 that counts how often each block of instructions runs.
// Its one argument is out=FILE. When the program ends, FILE gets a line for each block:
//
//	ADDRESS RUNS INSTRUCTIONS VECTOR-INSTRUCTIONS
//
// Debian ships no header for plugins, so version 1 of the interface is declared here.
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct tb;
struct insn;
void qemu_plugin_register_vcpu_tb_trans_cb(uint64_t id, void (*)(uint64_t id, struct tb *));
void qemu_plugin_register_vcpu_tb_exec_cb(struct tb *, void (*)(unsigned cpu, void *data), int flags, void *data);
void qemu_plugin_register_atexit_cb(uint64_t id, void (*)(uint64_t id, void *data), void *data);
uint64_t qemu_plugin_tb_vaddr(const struct tb *);
size_t qemu_plugin_tb_n_insns(const struct tb *);
struct insn *qemu_plugin_tb_get_insn(const struct tb *, size_t index);
void *qemu_plugin_insn_haddr(const struct insn *);

int qemu_plugin_version = 1;

struct block {
	struct block *next;
	uint64_t address, runs;
	size_t instructions, vector;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct block *blocks;
static FILE *out;

// In A64, bits 27 and 26 are both set in just those instructions that load, store or
// compute with the SIMD and floating-point registers. AES and SHA are among them.
static int is_vector(uint32_t word)
{
	return (word >> 26 & 3) == 3;
}

static void run(unsigned cpu, void *data)
{
	struct block *b = data;
	__atomic_fetch_add(&b->runs, 1, __ATOMIC_RELAXED);
}

static void translate(uint64_t id, struct tb *tb)
{
	struct block *b = calloc(1, sizeof *b);
	if (!b)
		abort();
	b->address = qemu_plugin_tb_vaddr(tb);
	b->instructions = qemu_plugin_tb_n_insns(tb);
	for (size_t i = 0; i < b->instructions; i++) {
		const uint32_t *word = qemu_plugin_insn_haddr(qemu_plugin_tb_get_insn(tb, i));
		b->vector += word && is_vector(*word);
	}
	pthread_mutex_lock(&lock);
	b->next = blocks;
	blocks = b;
	pthread_mutex_unlock(&lock);
	qemu_plugin_register_vcpu_tb_exec_cb(tb, run, 0, b);
}

static void finish(uint64_t id, void *data)
{
	pthread_mutex_lock(&lock);
	for (struct block *b = blocks; b; b = b->next)
		fprintf(out, "%lu %lu %zu %zu\n", b->address, b->runs, b->instructions, b->vector);
	pthread_mutex_unlock(&lock);
	fflush(out);
}

int qemu_plugin_install(uint64_t id, const void *info, int argc, char **argv)
{
	if (argc != 1 || strncmp(argv[0], "out=", 4) != 0)
		return -1;
	out = fopen(argv[0] + 4, "w");
	if (!out)
		return -1;
	qemu_plugin_register_vcpu_tb_trans_cb(id, translate);
	qemu_plugin_register_atexit_cb(id, finish, NULL);
	return 0;
}
